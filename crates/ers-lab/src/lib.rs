//! Older QKD signature protocols, cost models, attacks and a simulator for ERS.
