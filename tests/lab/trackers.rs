//! What each tracker reports.
