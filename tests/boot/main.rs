//! Boots tiny guests: the boot protocol, memory sizes, the console, the terminal and the exits.

#[path = "../common/mod.rs"]
mod common;
#[macro_use]
mod guest;
mod console;
mod exits;
mod loading;
mod terminal;
