//! How a route is declared, and how its token is checked from a request's head to the end of its
//! answer. [`Routes`] takes no route without scopes, unless that is called public.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use axum::{
    Router,
    body::{Body, HttpBody},
    extract::{Request, State},
    handler::Handler,
    http::{HeaderMap, Method, header},
    middleware::{self, Next},
    response::Response,
    routing::{self, MethodRouter},
};
use bytes::Bytes;
use futures_util::{
    FutureExt,
    future::{BoxFuture, OptionFuture},
};
use hyper::body::Frame;

use super::connections;
use crate::{Error, ErrorCode, api::Scope, service::Service};

type Endpoint = MethodRouter<Arc<Service>>;

#[derive(Clone, Copy)]
struct Needs {
    /// One of these.
    scopes: &'static [Scope],
    /// One of the places that [`connections`] shares out.
    place: bool,
}

#[derive(Default)]
#[must_use]
pub(super) struct Routes {
    guarded: Vec<(Method, &'static str, Needs, Endpoint)>,
    public: Router<Arc<Service>>,
    without_a_place: bool,
}

macro_rules! methods {
    ($($name:ident: $method:ident),+) => {$(
        pub(super) fn $name<T: 'static>(
            mut self,
            path: &'static str,
            scopes: &'static [Scope],
            handler: impl Handler<T, Arc<Service>>,
        ) -> Self {
            let needs = Needs { scopes, place: !self.without_a_place };
            self.guarded.push((Method::$method, path, needs, routing::$name(handler)));
            self
        }
    )+};
}

impl Routes {
    methods!(get: GET, post: POST, delete: DELETE);

    /// A GET that anyone may make, with no token.
    pub(super) fn public<T: 'static>(
        mut self,
        path: &str,
        handler: impl Handler<T, Arc<Service>>,
    ) -> Self {
        self.public = self.public.route(path, routing::get(handler));
        self
    }

    /// The routes that follow are brief, and are served even when every place is taken.
    pub(super) fn then_without_a_place(mut self) -> Self {
        self.without_a_place = true;
        self
    }

    pub(super) fn and(self, more: fn(Self) -> Self) -> Self {
        more(self)
    }

    /// Each route that needs a token, with its scopes.
    pub(super) fn scopes(&self) -> impl Iterator<Item = (&Method, &str, &[Scope])> {
        (self.guarded.iter()).map(|(method, path, needs, _)| (method, *path, needs.scopes))
    }

    pub(super) fn into_router(self, service: Arc<Service>) -> Router {
        let add = |router: Router<_>, (_, path, needs, endpoint): (_, _, Needs, Endpoint)| {
            let check = middleware::from_fn_with_state((service.clone(), needs), admit);
            router.route(path, endpoint.route_layer(check))
        };
        let missing = async || {
            Error::new(
                ErrorCode::NotFound,
                "there is no such route",
                "/v1/openapi.json lists the routes",
            )
        };
        let wrong_method = async || {
            Error::new(
                ErrorCode::MethodNotAllowed,
                "the route does not take this method",
                "see the Allow header",
            )
        };
        (self.guarded.into_iter().fold(self.public, add))
            .fallback(missing)
            .method_not_allowed_fallback(wrong_method)
            .with_state(service)
    }
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let credentials = headers.get(header::AUTHORIZATION)?.to_str().ok()?;
    let (scheme, token) = credentials.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

async fn admit(
    State((service, needs)): State<(Arc<Service>, Needs)>,
    mut request: Request,
    next: Next,
) -> Result<Response, Error> {
    let token = bearer(request.headers()).unwrap_or_default();
    let grant = service.tokens.identify(token)?;
    grant.require(needs.scopes)?;
    request.extensions_mut().insert(grant.clone());
    if !needs.place {
        return Ok(next.run(request).await);
    }
    let mut ended = grant.id().map(|_| grant.clone().ended().boxed());
    let answer = connections::require_place(grant.id(), request, next);
    let response = tokio::select! {
        biased;
        Some(error) = OptionFuture::from(ended.as_mut()) => Err(error),
        answer = answer => answer,
    }?;
    // An answer that lies whole in memory is as good as sent.
    let Some(ended) = ended.filter(|_| response.body().size_hint().exact().is_none()) else {
        return Ok(response);
    };
    let content_type = response.headers().get(header::CONTENT_TYPE);
    let is_endless = content_type.is_some_and(|kind| kind == "text/event-stream");
    Ok(response.map(|body| {
        Body::new(WhileGranted {
            open: Some((body, ended)),
            is_endless,
        })
    }))
}

/// A body that stops when its token ends.
struct WhileGranted {
    open: Option<(Body, BoxFuture<'static, Error>)>,
    /// Any other is broken off, so that a part of it cannot pass for the whole.
    is_endless: bool,
}

impl HttpBody for WhileGranted {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let Some((body, ended)) = &mut self.open else {
            return Poll::Ready(None);
        };
        let Poll::Ready(error) = ended.poll_unpin(context) else {
            return Pin::new(body).poll_frame(context);
        };
        self.open = None;
        Poll::Ready((!self.is_endless).then(|| Err(axum::Error::new(error))))
    }
}
