//! Guest RAM: its tiers, its address space and the moves between slots.
