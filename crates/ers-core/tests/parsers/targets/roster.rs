//! Roster files.

use ers_core::Roster;

use super::assert_printable;

/// What is read keeps its error bound and can be written and read again, and what is refused gets
/// a printable error.
pub fn check(bytes: &[u8]) -> bool {
    match Roster::parse(bytes) {
        Ok(roster) => {
            assert!(roster.parameters().error_bound().total() <= roster.terms().epsilon);
            let again = Roster::parse(roster.to_toml().as_bytes()).unwrap();
            assert_eq!(
                (again.terms(), again.members()),
                (roster.terms(), roster.members())
            );
            assert_eq!(roster.differences(&again), Vec::<String>::new());
            true
        }
        Err(error) => {
            assert_printable(&error);
            false
        }
    }
}

/// A file in the encodings that it may arrive in, and one for each policy and hash family.
pub fn samples() -> Vec<Vec<u8>> {
    let mut samples = super::encodings(include_str!("../../fixtures/roster-v1.toml"));
    samples.extend(
        super::live::ROSTERS
            .iter()
            .map(|roster| roster.to_toml().into_bytes()),
    );
    samples
}
