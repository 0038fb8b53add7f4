//! The ERS node: transport, store, HTTP API, console and client.
