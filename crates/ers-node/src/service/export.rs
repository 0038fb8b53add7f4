//! The index of an export.

use ers_core::SlotName;

use super::Service;
use crate::{
    Error,
    api::{Export, LedgerEntry, LedgerQuery},
};

/// Which application asked for a signature is this site's own business.
fn without_token(entry: LedgerEntry) -> LedgerEntry {
    LedgerEntry {
        token: None,
        ..entry
    }
}

impl Service {
    pub(crate) async fn export(&self, mut query: LedgerQuery) -> Result<Export, Error> {
        query.after.get_or_insert(0);
        let page = self.ledger(query).await?;
        Ok(self.index(page.entries, page.next))
    }

    pub(crate) async fn export_one(&self, slot: &SlotName) -> Result<Export, Error> {
        Ok(self.index(vec![self.entry(slot).await?], None))
    }

    fn index(&self, entries: Vec<LedgerEntry>, next: Option<u64>) -> Export {
        let me = self.roster.name(self.me);
        Export {
            version: 1,
            exported_by: me.clone(),
            exported: self.clock.now().wall.to_string(),
            notice: format!(
                "An outsider has only the word of the exporting site, {me}, for these documents and verdicts. \
                 A signature file proves nothing by itself: only a member's node can check it, against its own ledger."
            ),
            entries: entries
                .into_iter()
                .map(without_token)
                .map(Into::into)
                .collect(),
            next,
        }
    }
}
