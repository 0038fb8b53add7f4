//! `ers token`.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use ers_core::{Name, text::Escaped};
use ers_node::{
    Client, Config, Error, ErrorCode,
    api::{CreatedToken, Scope, TokenInfo, TokenList, TokenOptions},
    offline,
};

use crate::{
    Result,
    cli::Context,
    output::{Exit, Output},
    runtime::{Threads, interruptible},
    units::parse_expiry,
};

/// Each change takes effect at once on a running node, and works on a stopped one too. The token in
/// the node's token file has every right, and is not listed.
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a token, and print it once
    Create {
        /// Its name, by which the ledger shows what it has had signed
        name: Name,
        /// What it may do; repeat this, or separate several with commas
        #[arg(long, required = true, value_delimiter = ',', value_parser = scope_parser())]
        scope: Vec<Scope>,
        /// When it ends: after a span such as 12h or 90d, or at a time such as 2030-01-31 [default: never]
        #[arg(long, value_name = "WHEN", value_parser = parse_expiry)]
        expires: Option<u64>,
    },
    /// List the tokens, with their scopes and expiries
    List,
    /// End a token, and its requests and streams
    Revoke {
        /// Its name
        name: Name,
    },
}

pub(super) fn scope_parser() -> impl TypedValueParser<Value = Scope> {
    PossibleValuesParser::new(Scope::ALL.iter().map(|scope| scope.as_str()))
        .try_map(|name| name.parse::<Scope>())
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let (config, out) = (context.config()?, &context.out);
    interruptible(Threads::One, async {
        let keeper = Keeper::find(&config).await?;
        match args.action {
            Action::Create {
                name,
                scope,
                expires,
            } => {
                let mut options = TokenOptions::new(name, scope);
                options.expires_in = expires;
                show_created(out, &keeper.create(&options).await?);
            }
            Action::List => show_list(out, &keeper.list().await?),
            Action::Revoke { name } => {
                out.json(&keeper.revoke(&name).await?);
                out.line(format_args!("Revoked the token {name}."));
            }
        }
        Ok(Exit::Success)
    })
}

/// Who changes the tokens: the node while it runs, and else this process.
enum Keeper {
    Running(Client),
    Stopped(offline::Tokens),
}

impl Keeper {
    async fn find(config: &Config) -> Result<Self> {
        let reach = async {
            let client = Client::new(config)?;
            client.rights().await.map(|_| client)
        };
        match reach.await {
            Ok(client) => Ok(Self::Running(client)),
            Err(silent) if silent.code == ErrorCode::Unavailable => {
                let opened = offline::Tokens::open(config).map(Self::Stopped);
                opened.map_err(|error| match error.code {
                    ErrorCode::Store => Error::new(
                        ErrorCode::Unavailable,
                        format_args!("the node's data directory is in use, but {silent}"),
                        "if the node is starting, try again; otherwise check `listen` in [api], or stop it",
                    ),
                    _ => error,
                })
            }
            Err(error) => Err(explain_missing_route(error)),
        }
    }

    async fn create(&self, options: &TokenOptions) -> Result<CreatedToken> {
        match self {
            Self::Running(client) => client.create_token(options).await,
            Self::Stopped(tokens) => tokens.create(options),
        }
    }

    async fn list(&self) -> Result<TokenList> {
        match self {
            Self::Running(client) => client.tokens().await,
            Self::Stopped(tokens) => Ok(tokens.list()),
        }
    }

    async fn revoke(&self, name: &Name) -> Result<TokenInfo> {
        match self {
            Self::Running(client) => client.revoke_token(name).await,
            Self::Stopped(tokens) => tokens.revoke(name),
        }
    }
}

/// The first release has no routes for tokens.
pub(super) fn explain_missing_route(error: Error) -> Error {
    match error.code {
        ErrorCode::NotFound => Error::new(
            ErrorCode::NotFound,
            "the node runs a release that knows only its token file",
            "restart it with this release",
        ),
        _ => error,
    }
}

fn expiry(info: &TokenInfo) -> String {
    match &info.expires {
        Some(time) if info.expired => format!("{} (expired)", Escaped::new(time)),
        Some(time) => Escaped::new(time).to_string(),
        None => "never".to_owned(),
    }
}

fn show_created(out: &Output, created: &CreatedToken) {
    out.json(created);
    if !out.is_json() {
        out.data(created.token.as_bytes());
        out.data(b"\n");
        out.note(format_args!(
            "This is the token {} (scopes: {}; expires: {}). Keep it now: it cannot be shown again.",
            created.info.name,
            Scope::join(&created.info.scopes, ", "),
            expiry(&created.info)
        ));
    }
}

fn show_list(out: &Output, list: &TokenList) {
    out.json(list);
    if list.tokens.is_empty() {
        return out.line("There is no token but that in the node's token file.");
    }
    let scopes = |info: &TokenInfo| Scope::join(&info.scopes, ",");
    let (names, rights) = list.tokens.iter().fold((4, 6), |(names, rights), info| {
        (
            info.name.as_str().len().max(names),
            scopes(info).len().max(rights),
        )
    });
    out.line(format_args!(
        "{:names$}  {:rights$}  {:20}  expires",
        "name", "scopes", "created"
    ));
    for info in &list.tokens {
        out.row(format_args!(
            "{:names$}  {:rights$}  {}  {}",
            info.name,
            scopes(info),
            Escaped::new(&info.created),
            expiry(info)
        ));
    }
}
