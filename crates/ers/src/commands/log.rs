//! `ers log`.

use std::{collections::BTreeSet, num::NonZeroUsize, time::Duration};

use ers_core::{Name, Timestamp, text::Escaped};
use ers_node::{
    Client, ErrorCode,
    api::{LedgerEntry, LedgerQuery, Verdict},
};

use crate::{
    Result,
    cli::Context,
    output::{Exit, Output},
    runtime::{Threads, interruptible},
    units::parse_time,
    verdict,
};

const DEFAULT_LIMIT: usize = 20;
const PAGE: usize = 500;
const POLL: Duration = Duration::from_millis(200);

/// Each line has an entry's number, when it was recorded, the verdict, the slot, the documents, the
/// token that asked this node for it, and the comment. The newest comes last.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only this member's signatures
    #[arg(long, value_name = "MEMBER")]
    signer: Option<Name>,
    /// Only signatures that were made out to this member
    #[arg(long, value_name = "MEMBER")]
    presenter: Option<Name>,
    /// Only entries that are valid, invalid or undecided
    #[arg(long, value_parser = verdict::parse)]
    verdict: Option<Verdict>,
    /// Only entries with this text in a document's name or the comment
    #[arg(long)]
    text: Option<String>,
    /// Let --text match in upper and lower case
    #[arg(short, long, requires = "text")]
    ignore_case: bool,
    /// Only this node's own signatures for which the token of this name asked
    #[arg(long, value_name = "NAME")]
    token: Option<Name>,
    /// Only entries since a time such as 2026-01-31, 2026-01-31T12:00:00Z or 2h (ago)
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Timestamp>,
    /// List the newest N that match [default: 20]
    #[arg(short = 'n', long, value_name = "N", conflicts_with_all = ["all", "after"])]
    limit: Option<NonZeroUsize>,
    /// List all that match
    #[arg(long, conflicts_with = "after")]
    all: bool,
    /// List all that match after the entry with this number
    #[arg(long, value_name = "NUMBER")]
    after: Option<u64>,
    /// Go on listing new entries; with --json, each is an object on a line of its own
    #[arg(short, long)]
    follow: bool,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let (config, out) = (context.config()?, &context.out);
    // Not an error, because the ledger outlives rosters.
    for name in args.signer.iter().chain(&args.presenter) {
        if let Err(error) = config.member(name) {
            out.warn(error);
        }
    }
    let mut filter = LedgerQuery::default();
    (filter.signer, filter.presenter) = (args.signer, args.presenter);
    (filter.verdict, filter.text) = (args.verdict, args.text);
    (filter.token, filter.ignore_case) = (args.token, args.ignore_case);
    filter.since = args.since.map(|time| time.0);
    let mut listing = Listing {
        client: Client::new(&config)?,
        filter,
        out,
        gathered: (out.is_json() && !args.follow).then(Vec::new),
        seen: args.after.unwrap_or(0),
        warnings: BTreeSet::new(),
    };
    interruptible(Threads::One, async {
        if args.all || args.after.is_some() {
            listing.catch_up().await?;
        } else {
            let limit = args.limit.map_or(DEFAULT_LIMIT, NonZeroUsize::get);
            if listing.tail(limit).await? && args.limit.is_none() && !args.follow {
                out.note(format_args!(
                    "These are the newest {limit}; --all lists the rest."
                ));
            }
        }
        if args.follow {
            listing.follow().await?;
        }
        if let Some(entries) = listing.gathered {
            out.json(&serde_json::json!({ "entries": entries }));
        }
        Ok(Exit::Success)
    })
}

struct Listing<'a> {
    client: Client,
    filter: LedgerQuery,
    out: &'a Output,
    /// The entries so far, if they are to be one JSON object.
    gathered: Option<Vec<LedgerEntry>>,
    /// The number up to which the ledger has been looked at.
    seen: u64,
    warnings: BTreeSet<String>,
}

impl Listing<'_> {
    /// The number of the newest entry, whether or not it matches.
    async fn newest(&self) -> Result<u64> {
        let mut query = LedgerQuery::default();
        query.limit = Some(1);
        let page = self.client.ledger(&query).await?;
        Ok(page.entries.first().map_or(0, |entry| entry.sequence))
    }

    /// Lists the newest `limit` matches, and says whether there are older ones.
    async fn tail(&mut self, limit: usize) -> Result<bool> {
        self.seen = self.newest().await?;
        let (mut query, mut found) = (self.filter.clone(), Vec::new());
        query.before = Some(self.seen + 1);
        query.limit = Some(limit.min(PAGE) as u16 + 1);
        while query.before.is_some() && found.len() <= limit {
            let page = self.client.ledger(&query).await?;
            found.extend(page.entries);
            query.before = page.next;
        }
        let more = found.len() > limit;
        found
            .into_iter()
            .take(limit)
            .rev()
            .for_each(|entry| self.show(entry));
        Ok(more)
    }

    /// Lists every match that has not been seen.
    async fn catch_up(&mut self) -> Result<()> {
        let (newest, mut query) = (self.newest().await?, self.filter.clone());
        (query.before, query.limit) = (Some(newest + 1), Some(PAGE as u16));
        while self.seen < newest && !self.out.is_closed() {
            query.after = Some(self.seen);
            let page = self.client.ledger(&query).await?;
            self.seen = page.next.unwrap_or(newest);
            page.entries.into_iter().for_each(|entry| self.show(entry));
        }
        Ok(())
    }

    /// Polls, because the node's stream of verdicts has no filters and no undecided entries.
    async fn follow(&mut self) -> Result<()> {
        let mut answering = true;
        while !self.out.is_closed() {
            tokio::time::sleep(POLL).await;
            match self.catch_up().await {
                Ok(()) => answering = true,
                Err(error) if error.code != ErrorCode::Unavailable => return Err(error),
                Err(error) if answering => {
                    answering = false;
                    self.out.warn(format_args!("{error}; waiting for it"));
                }
                Err(_) => {}
            }
        }
        Ok(())
    }

    fn show(&mut self, entry: LedgerEntry) {
        if let Some(warning) = &entry.warning
            && self.warnings.insert(warning.clone())
        {
            self.out.warn(Escaped::new(warning));
        }
        match &mut self.gathered {
            Some(entries) => entries.push(entry),
            None => {
                self.out.json(&entry);
                self.out.row(line(&entry));
            }
        }
    }
}

fn line(entry: &LedgerEntry) -> String {
    let info = &entry.info;
    let first = info.documents.first().map_or("", |document| &document.name);
    let mut line = format!(
        "{:>5}  {}  {}  {}  {}",
        entry.sequence,
        Escaped::new(&entry.recorded),
        verdict::column(entry.verdict),
        Escaped::new(&info.slot),
        Escaped::short(first),
    );
    if info.documents.len() > 1 {
        line += &format!(" and {} more", info.documents.len() - 1);
    }
    if let Some(token) = &entry.token {
        line += &format!("  (token {token})");
    }
    if let Some(witnesses) = entry.witnesses.in_words() {
        line += &format!("  ({witnesses})");
    }
    if !info.comment.is_empty() {
        line += &format!("  # {}", Escaped::short(&info.comment));
    }
    line
}
