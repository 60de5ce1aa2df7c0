//! The loop that observes, plans and moves.
