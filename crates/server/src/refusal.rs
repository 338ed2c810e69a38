//! Why a caller is refused, and what that is called in gRPC and in HTTP.

use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use meltwatch_alarms::{ActionError, JournalError};
use tonic::{Code, Status};

use crate::ServiceError;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    Invalid,
    Unauthenticated,
    Forbidden,
    NotFound,
    Taken,
    WrongState,
    Replaced,
    OutOfRange,
    Full,
    Unavailable,
    Internal,
}

impl Reason {
    pub(crate) fn because(self, cause: impl ToString) -> Refusal {
        Refusal { reason: self, cause: cause.to_string() }
    }

    fn codes(self) -> (Code, StatusCode) {
        match self {
            Self::Invalid => (Code::InvalidArgument, StatusCode::BAD_REQUEST),
            Self::Unauthenticated => (Code::Unauthenticated, StatusCode::UNAUTHORIZED),
            Self::Forbidden => (Code::PermissionDenied, StatusCode::FORBIDDEN),
            Self::NotFound => (Code::NotFound, StatusCode::NOT_FOUND),
            Self::Taken => (Code::AlreadyExists, StatusCode::CONFLICT),
            Self::WrongState => (Code::FailedPrecondition, StatusCode::CONFLICT),
            Self::Replaced => (Code::Aborted, StatusCode::CONFLICT),
            Self::OutOfRange => (Code::OutOfRange, StatusCode::BAD_REQUEST),
            Self::Full => (Code::ResourceExhausted, StatusCode::TOO_MANY_REQUESTS),
            Self::Unavailable => (Code::Unavailable, StatusCode::SERVICE_UNAVAILABLE),
            Self::Internal => (Code::Internal, StatusCode::INTERNAL_SERVER_ERROR),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub(crate) struct Refusal {
    pub(crate) reason: Reason,
    cause: String,
}

impl Refusal {
    pub(crate) fn shutting_down() -> Self {
        Reason::Unavailable.because("the service is shutting down")
    }
}

impl From<JournalError> for Refusal {
    fn from(error: JournalError) -> Self {
        match error {
            JournalError::BeyondEnd { .. } => Reason::OutOfRange.because(error),
            JournalError::Entry(_) => Reason::Internal.because(error),
            _ => Reason::Unavailable.because(error),
        }
    }
}

/// For looking up a build, which fails in the journal or because there is no such build.
impl From<ServiceError> for Refusal {
    fn from(error: ServiceError) -> Self {
        match error {
            ServiceError::Journal(error) => error.into(),
            error => Reason::NotFound.because(error),
        }
    }
}

impl From<ActionError> for Refusal {
    fn from(error: ActionError) -> Self {
        let reason = match error {
            ActionError::NotActive(_) => Reason::NotFound,
            ActionError::Acknowledged { .. } | ActionError::NotShelved(_) => Reason::WrongState,
            ActionError::TooLong { .. } => Reason::Invalid,
        };
        reason.because(error)
    }
}

impl From<tokio::task::JoinError> for Refusal {
    fn from(error: tokio::task::JoinError) -> Self {
        Reason::Internal.because(error)
    }
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        Self::new(refusal.reason.codes().0, refusal.cause)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let challenge = (self.reason == Reason::Unauthenticated)
            .then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        let body = Json(serde_json::json!({ "error": self.cause }));
        (self.reason.codes().1, challenge, body).into_response()
    }
}
