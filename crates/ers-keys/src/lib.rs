//! Key sources for ERS nodes, and a simulated key manager.
