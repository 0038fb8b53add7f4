//! The OpenAPI description, generated from the routes and their types.

use axum::{Json, http::Method};
use serde::Deserialize;
use utoipa::{
    IntoParams, Modify, OpenApi, PartialSchema, ToSchema,
    openapi::{
        self, ArrayBuilder, Content, KnownFormat, ObjectBuilder, Ref, RefOr, ResponseBuilder,
        Schema, SchemaFormat, Type,
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};

use super::{export, ledger, metrics, reload, routes, signing, status, tokens, witnesses};
use crate::api::{ErrorBody, Scope};

#[derive(OpenApi)]
#[openapi(
    info(title = "ERS node", description = "Signs and verifies documents on a quantum key distribution network."),
    paths(
        signing::sign, signing::present, signing::verify,
        ledger::list, ledger::entry, ledger::document, ledger::documents, ledger::verdicts, ledger::verdict,
        ledger::prune, ledger::prune_one, export::export, export::export_one,
        status::status, status::history, status::health, status::readiness, metrics::metrics,
        witnesses::ask, witnesses::sync, witnesses::audit, witnesses::survey, witnesses::stop,
        tokens::rights, tokens::list, tokens::create, tokens::revoke,
        reload::reload,
    ),
    components(schemas(ErrorBody)),
    security(("token" = [])),
    modifiers(&Common, &Scopes),
)]
struct Description;

pub(super) async fn description() -> Json<openapi::OpenApi> {
    Json(Description::openapi())
}

/// Adds what all routes share: the token and the error shape.
struct Common;

impl Modify for Common {
    fn modify(&self, api: &mut openapi::OpenApi) {
        let components = api.components.get_or_insert_default();
        components.add_security_scheme(
            "token",
            SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)),
        );
        let items = api.paths.paths.values_mut();
        let methods = items.flat_map(|item| [&mut item.get, &mut item.post, &mut item.delete]);
        for operation in methods.flatten() {
            operation
                .parameters
                .iter_mut()
                .flatten()
                .for_each(mark_unsigned);
            for (statuses, description) in [
                ("4XX", "The request is at fault"),
                ("5XX", "The node cannot do it now"),
            ] {
                let content = Content::new(Some(Ref::from_schema_name(ErrorBody::name())));
                let response = ResponseBuilder::new()
                    .description(description)
                    .content("application/json", content);
                operation
                    .responses
                    .responses
                    .insert(statuses.to_owned(), response.into());
            }
        }
    }
}

/// Says of each route which scopes open it: in words, and as `x-scopes`.
struct Scopes;

impl Modify for Scopes {
    fn modify(&self, api: &mut openapi::OpenApi) {
        for (method, path, scopes) in routes::all().scopes() {
            if let Some(operation) = operation(api, method, path) {
                let description = operation.description.take().unwrap_or_default();
                let words = Scope::join(scopes, "` or `");
                let description = format!("{description}\n\nIt needs the scope `{words}`.");
                operation.description = Some(description.trim_start().to_owned());
                let extensions = operation.extensions.get_or_insert_default();
                extensions.insert("x-scopes".to_owned(), serde_json::json!(scopes));
            }
        }
    }
}

fn operation<'a>(
    api: &'a mut openapi::OpenApi,
    method: &Method,
    path: &str,
) -> Option<&'a mut openapi::path::Operation> {
    let item = api.paths.paths.get_mut(path)?;
    match *method {
        Method::GET => item.get.as_mut(),
        Method::POST => item.post.as_mut(),
        Method::DELETE => item.delete.as_mut(),
        _ => None,
    }
}

/// The generator calls a `u64` an `int64`, whose range is only half of what the routes take.
fn mark_unsigned(parameter: &mut openapi::path::Parameter) {
    if let Some(RefOr::T(Schema::Object(number))) = &mut parameter.schema
        && number.format == Some(SchemaFormat::KnownFormat(KnownFormat::Int64))
    {
        number.format = Some(SchemaFormat::Custom("uint64".to_owned()));
        number.maximum = Some(u64::MAX.into());
    }
}

/// The slot in a path.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct SlotPath {
    /// The slot, as the signature file and the ledger give it.
    #[param(
        pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}:[A-Za-z0-9][A-Za-z0-9._-]{0,63}:[0-9a-f]{16}:[0-9]{1,19}$",
        example = "p0:p1:00c0ffee00c0ffee:7"
    )]
    pub(super) slot: String,
}

/// Bodies are streamed and have no Rust type, so these stand for their schemas.
pub(super) enum Binary {}
pub(super) enum SignForm {}
pub(super) enum VerifyForm {}

impl ToSchema for Binary {}
impl ToSchema for SignForm {}
impl ToSchema for VerifyForm {}

fn binary(description: &str) -> ObjectBuilder {
    let format = SchemaFormat::KnownFormat(KnownFormat::Binary);
    ObjectBuilder::new()
        .schema_type(Type::String)
        .format(Some(format))
        .description(Some(description))
}

fn with_documents(form: ObjectBuilder) -> RefOr<Schema> {
    let description = "A document, named by its file name or by a part `name` just before it, which may hold any bytes.";
    let documents = ArrayBuilder::new()
        .items(binary(description))
        .min_items(Some(1))
        .max_items(Some(ers_core::MAX_DOCUMENTS));
    let closed = openapi::schema::AdditionalProperties::FreeForm(false);
    form.property("document", documents)
        .required("document")
        .additional_properties(Some(closed))
        .into()
}

impl PartialSchema for Binary {
    fn schema() -> RefOr<Schema> {
        binary("Any bytes.").into()
    }
}

impl PartialSchema for SignForm {
    fn schema() -> RefOr<Schema> {
        with_documents(ObjectBuilder::new())
    }
}

impl PartialSchema for VerifyForm {
    fn schema() -> RefOr<Schema> {
        with_documents(
            ObjectBuilder::new()
                .property(
                    "signature",
                    binary("The signature file. As the first part, it spares the node spooling the documents."),
                )
                .required("signature"),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_route_that_needs_a_token_is_described() {
        let mut api = Description::openapi();
        for (method, path, _) in routes::all().scopes() {
            assert!(
                operation(&mut api, method, path).is_some(),
                "{method} {path}"
            );
        }
    }
}
