//! Observes which frames the guest reads and writes.
