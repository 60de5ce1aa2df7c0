//! Starts and scores the built-in guest.
