//! `ers site`.

mod change;
pub(super) mod edit;
mod finish;

use ers_core::Address;

use self::change::Change;
use crate::{
    Result,
    cli::Context,
    output::Exit,
    runtime::{Threads, block_on},
};

/// These edit the configuration and the roster, and reload the node. They need roster version 2.
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Take up a new certificate beside the old one, and write the entry for the other sites
    Renew {
        /// Also move to this address
        #[arg(long, value_name = "HOST:PORT")]
        address: Option<Address>,
        /// Where links to that address arrive, if it is not one of this machine's
        #[arg(long, value_name = "HOST:PORT", requires = "address")]
        listen: Option<Address>,
    },
    /// Take up a new address beside the old one, and write the entry for the other sites
    Move {
        /// Where the other members reach this site's node from now on
        #[arg(value_name = "HOST:PORT")]
        address: Address,
        /// Where links to that address arrive, if it is not one of this machine's
        #[arg(long, value_name = "HOST:PORT")]
        listen: Option<Address>,
    },
    /// Give up the old certificate and address; exit 1 while a peer may still need them
    Finish {
        /// Do so although that cuts peers off until they take the new entry
        #[arg(long)]
        force: bool,
    },
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    block_on(Threads::One, async {
        let (certificate, address, listen) = match args.action {
            Action::Renew { address, listen } => (true, address, listen),
            Action::Move { address, listen } => (false, Some(address), listen),
            Action::Finish { force } => return finish::run(force, context).await,
        };
        let change = Change {
            certificate,
            address,
            listen,
        };
        change.run(context).await
    })
}
