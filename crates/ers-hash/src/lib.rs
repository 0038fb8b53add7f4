//! Binary fields and universal hash families for ERS signatures.
