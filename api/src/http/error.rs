//! Errors as responses.

use std::error::Error;

use axum::http::{Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use tiering::suggest::excerpt;

use crate::json::JsonError;
use crate::wire::{BadValue, Fault};

/// A refusal, which is sent as a [`Fault`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ApiError {
    /// The status of the response.
    pub status: StatusCode,
    /// Its `fault_message`.
    pub message: String,
}

impl ApiError {
    /// A refusal with `status`.
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        let message = message.to_string();
        Self { status, message }
    }

    /// A refusal with status 400.
    pub fn bad_request(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }
}

impl From<BadValue> for ApiError {
    fn from(error: BadValue) -> Self {
        Self::bad_request(error)
    }
}

impl From<JsonError> for ApiError {
    fn from(error: JsonError) -> Self {
        Self::bad_request(error)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let fault_message = self.message;
        (self.status, Json(Fault { fault_message })).into_response()
    }
}

/// `error` and its sources in one text. A source that its parent already quotes is not repeated.
pub fn chain(error: &dyn Error) -> String {
    let mut text = error.to_string();
    for source in std::iter::successors(error.source(), |&error| error.source()) {
        let cause = source.to_string();
        if !text.contains(&cause) {
            // Advice stands on lines of its own, which stay last.
            let end = text.find('\n').unwrap_or(text.len());
            text.insert_str(end, &format!(": {cause}"));
        }
    }
    text
}

/// The refusal of a request that no route takes.
pub fn no_route(status: StatusCode, method: &Method, uri: &Uri) -> ApiError {
    let request = excerpt(&format!("{method} {}", uri.path()));
    let message = format!("invalid method or path: {request}; /openapi.json lists them");
    ApiError::new(status, message)
}

/// Answers unknown paths with a 404 [`Fault`], and unknown methods with a 405 one.
pub fn with_fault_fallbacks<S: Clone + Send + Sync + 'static>(router: Router<S>) -> Router<S> {
    let refuse =
        |status| move |method: Method, uri: Uri| async move { no_route(status, &method, &uri) };
    router
        .fallback(refuse(StatusCode::NOT_FOUND))
        .method_not_allowed_fallback(refuse(StatusCode::METHOD_NOT_ALLOWED))
}
