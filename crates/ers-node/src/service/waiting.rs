//! Why a signature is undecided, and what its user can do, in words.

use ers_core::{Progress, RosterVersion, Stage};

use super::{Service, list, notices::TO_VERSION_2};
use crate::api::Waiting;

impl Service {
    pub(super) fn waiting(&self, progress: &Progress) -> Waiting {
        let (awaited, dry_links) = (
            self.roster.names(progress.awaited),
            self.roster.names(progress.starved),
        );
        let mut clauses = vec![match progress.stage {
            Stage::SlotLost if progress.awaited.contains(self.me) => {
                "this node lacks its part of the slot".to_owned()
            }
            stage => stage.to_string(),
        }];
        if !awaited.is_empty() {
            clauses.push(match progress.stage {
                Stage::Forgotten => format!("ask one of {}", list(&awaited)),
                _ if progress.stuck => format!("it is stuck, waiting for {}", list(&awaited)),
                _ => format!("waiting for {}", list(&awaited)),
            });
        }
        if !dry_links.is_empty() {
            clauses.push(format!(
                "the link to {} is dry: its key source gives no key",
                list(&dry_links)
            ));
        }
        clauses.extend(self.shortage_clauses(&progress.held_back));
        clauses.extend(self.advice(progress));
        Waiting {
            awaited,
            dry_links,
            stuck: progress.stuck,
            detail: Some(clauses.join("; ")),
        }
    }

    fn advice(&self, progress: &Progress) -> Option<String> {
        let slot = progress.envelope.as_ref().map(|known| &known.header.slot);
        let me = self.roster.name(self.me);
        Some(match progress.stage {
            // No version tells it of a signature that its ledger lacks.
            Stage::Forgotten if slot.is_some() && self.roster.version() == RosterVersion::V1 => {
                format!("under roster version 2 it would learn the verdict: {TO_VERSION_2}")
            }
            Stage::NoCopy => match slot {
                Some(slot) if self.is_call(slot) => {
                    "the signer's callers can repeat their calls with the same idempotency keys, or sign again".to_owned()
                }
                Some(slot) if slot.signer == *me => {
                    "sign the same files again with the same idempotency key, or present them by hand".to_owned()
                }
                _ => format!(
                    "present the files again, with `ers verify` at {}",
                    slot.map_or("the presenter", |slot| slot.presenter.as_str())
                ),
            },
            Stage::LaneFull => {
                "the signer can sign again for another presenter, and this signature may still become valid".to_owned()
            }
            Stage::DecidedElsewhere => "`ers sync` fetches the verdict, and `ers verify --ask` checks one file".to_owned(),
            Stage::Forgotten if self.roster.version() >= RosterVersion::V2 => {
                format!("`ers sync --waive {me}` takes the receivers' word for this node's lost signatures")
            }
            Stage::Forgotten | Stage::Damaged => return None,
            _ if progress.stuck && progress.held_back.is_empty() => {
                "the signer can sign again, and this signature may still become valid".to_owned()
            }
            _ => return None,
        })
    }
}
