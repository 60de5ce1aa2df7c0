//! The kinds of tier that only the lab has.
