//! `ers export`.

mod directory;

use std::{collections::BTreeSet, path::PathBuf};

use ers_core::{Name, SlotName, Timestamp, text::Escaped};
use ers_node::{
    Client, Error, ErrorCode,
    api::{Export, ExportedEntry, LedgerQuery, Verdict},
};
use indicatif::ProgressBar;
use serde::Serialize;

use self::directory::Directory;
use super::get::{identify, other_signature};
use crate::{
    Result,
    cli::Context,
    files::{from_node, shown},
    output::Exit,
    runtime::{Threads, interruptible},
    units::{counted, parse_time},
    verdict,
};

const PAGE: u16 = 500;

/// It writes index.json, and a directory for each entry with its signature file and documents.
/// Without signatures or options it takes the whole ledger. An outsider has only the exporting
/// site's word for an export: only a member's node can check a signature.
#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("filters").multiple(true)))]
pub(crate) struct Args {
    /// The directory to write, which must be new or empty
    dir: PathBuf,
    /// Only these: signature files, or slots as `ers log` shows them
    #[arg(value_name = "SIG|SLOT", conflicts_with = "filters")]
    signatures: Vec<PathBuf>,
    /// Only this member's signatures
    #[arg(long, value_name = "MEMBER", group = "filters")]
    signer: Option<Name>,
    /// Only signatures that were made out to this member
    #[arg(long, value_name = "MEMBER", group = "filters")]
    presenter: Option<Name>,
    /// Only entries that are valid, invalid or undecided
    #[arg(long, value_parser = verdict::parse, group = "filters")]
    verdict: Option<Verdict>,
    /// Only entries with this text in a document's name or the comment
    #[arg(long, group = "filters")]
    text: Option<String>,
    /// Let --text match in upper and lower case
    #[arg(short, long, requires = "text")]
    ignore_case: bool,
    /// Only entries since a time such as 2026-01-31, 2026-01-31T12:00:00Z or 2h (ago)
    #[arg(long, value_name = "TIME", value_parser = parse_time, group = "filters")]
    since: Option<Timestamp>,
    /// Only entries after the one with this number, such as the last of an earlier export
    #[arg(long, value_name = "NUMBER", group = "filters")]
    after: Option<u64>,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let (config, out) = (context.config()?, &context.out);
    // Not an error, because the ledger outlives rosters.
    for name in args.signer.iter().chain(&args.presenter) {
        if let Err(error) = config.member(name) {
            out.warn(error);
        }
    }
    let chosen = args.signatures.iter().map(|argument| identify(argument));
    let chosen = chosen.collect::<Result<Vec<_>>>()?;
    let mut query = LedgerQuery::default();
    (query.signer, query.presenter) = (args.signer, args.presenter);
    (query.verdict, query.text) = (args.verdict, args.text);
    query.ignore_case = args.ignore_case;
    (query.since, query.after) = (args.since.map(|time| time.0), args.after);
    let client = Client::new(&config)?;
    interruptible(Threads::One, async {
        let mut exporter = Exporter {
            directory: Directory::create(&args.dir)?,
            client,
            bar: out.progress(None, "exporting"),
            totals: Totals::default(),
            warnings: BTreeSet::new(),
        };
        if chosen.is_empty() {
            exporter.all_that_match(query).await?;
        }
        let mut done = BTreeSet::new();
        for (slot, file) in &chosen {
            let page = exporter.client.export_one(slot).await?;
            for (exported, (_, given)) in page.entries.iter().zip(file) {
                if from_node(&exported.entry.signature)? != *given {
                    return Err(other_signature(slot));
                }
            }
            if done.insert(slot.to_string()) {
                exporter.write(page).await?;
            }
        }
        exporter.directory.finish()?;
        exporter.bar.finish_and_clear();

        let mut totals = exporter.totals;
        totals.directory = args.dir.to_string_lossy().into_owned();
        out.json(&totals);
        out.line(format_args!(
            "Wrote {} with {} ({}) to {}.",
            counted(totals.signatures, "signature"),
            counted(totals.documents, "document"),
            counted(totals.bytes, "byte"),
            shown(&args.dir)
        ));
        out.line(Escaped::new(&totals.notice));
        for (count, fault) in [
            (
                totals.without_documents,
                "this node does not keep the documents of",
            ),
            (
                totals.not_valid,
                "nothing vouches for the documents, since the verdict is not valid, of",
            ),
        ] {
            if count > 0 {
                out.warn(format_args!("{fault} {}", counted(count, "signature")));
            }
        }
        for warning in &exporter.warnings {
            out.warn(Escaped::new(warning));
        }
        Ok(Exit::Success)
    })
}

#[derive(Default, Serialize)]
struct Totals {
    directory: String,
    signatures: u64,
    documents: u64,
    bytes: u64,
    without_documents: u64,
    not_valid: u64,
    notice: String,
}

struct Exporter {
    directory: Directory,
    client: Client,
    bar: ProgressBar,
    totals: Totals,
    warnings: BTreeSet<String>,
}

impl Exporter {
    /// Stops at the entry that is the newest now, so that it ends however fast the ledger grows.
    async fn all_that_match(&mut self, mut query: LedgerQuery) -> Result<()> {
        let mut newest = LedgerQuery::default();
        newest.limit = Some(1);
        let newest = self.client.ledger(&newest).await?.entries.pop();
        query.before = Some(newest.map_or(0, |entry| entry.sequence) + 1);
        query.limit = Some(PAGE);
        loop {
            let page = self.client.export(&query).await?;
            query.after = page.next;
            self.write(page).await?;
            if query.after.is_none() {
                return Ok(());
            }
        }
    }

    async fn write(&mut self, page: Export) -> Result<()> {
        self.directory.begin_index(&page)?;
        self.totals.notice = page.notice;
        for mut exported in page.entries {
            let signature = exported.entry.signature.as_bytes();
            (self.directory.file(&exported.signature_file)?).write(signature)?;
            self.download(&mut exported).await?;
            self.directory.add_to_index(&exported)?;
            let ExportedEntry { entry, files, .. } = exported;
            let lengths = entry.info.documents.iter().take(files.len());
            self.totals.signatures += 1;
            self.totals.documents += files.len() as u64;
            self.totals.bytes += lengths.map(|document| document.length).sum::<u64>();
            self.totals.without_documents += u64::from(!entry.archived);
            self.totals.not_valid += u64::from(entry.verdict != Verdict::Valid);
            self.warnings.extend(entry.warning);
        }
        Ok(())
    }

    /// The node checks each document against its fingerprint, and never ends a changed one.
    async fn download(&mut self, exported: &mut ExportedEntry) -> Result<()> {
        let slot: SlotName = from_node(&exported.entry.signature)?.header.slot;
        for index in 0..exported.files.len() {
            match self.copy(&slot, index, &exported.files[index]).await {
                // It has been pruned since its entry was listed.
                Err(error) if error.code == ErrorCode::NotFound && index == 0 => {
                    (exported.entry.archived, exported.files) = (false, Vec::new());
                    break;
                }
                copied => copied.map_err(|error| {
                    let message = format!("cannot export {slot}: {}", error.message);
                    Error::new(error.code, message, error.hint)
                })?,
            }
        }
        Ok(())
    }

    async fn copy(&mut self, slot: &SlotName, index: usize, path: &str) -> Result<()> {
        let mut download = self.client.document(slot, index).await?;
        let mut file = self.directory.file(path)?;
        while let Some(piece) = download.next().await? {
            file.write(&piece)?;
        }
        Ok(())
    }
}
