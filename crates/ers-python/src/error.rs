//! Errors as the package's one exception.

use std::{fmt::Display, str::FromStr};

use ers_node::{Error, ErrorCode};
use pyo3::prelude::*;
use serde::Serialize;

mod python {
    pyo3::import_exception!(ers._errors, Error);
}

pub(crate) fn raise(error: Error) -> PyErr {
    let code = serde_json::to_value(error.code).unwrap_or_default();
    let code = code.as_str().unwrap_or("other").to_owned();
    let awaited = Vec::from_iter(error.awaited.iter().map(ToString::to_string));
    python::Error::new_err((code, error.message, error.hint, awaited))
}

pub(crate) fn bad_request(message: impl Display, hint: impl Display) -> PyErr {
    raise(Error::new(ErrorCode::BadRequest, message, hint))
}

/// Reads the argument called `name`.
pub(crate) fn parse<T: FromStr<Err: Display>>(name: &str, text: &str) -> PyResult<T> {
    text.parse().map_err(|error| {
        bad_request(
            format_args!("`{name}` cannot be read: {error}"),
            format_args!("correct `{name}`"),
        )
    })
}

pub(crate) fn json(answer: &impl Serialize) -> PyResult<String> {
    serde_json::to_string(answer)
        .map_err(|error| raise(Error::new(ErrorCode::Other, error, "report this")))
}
