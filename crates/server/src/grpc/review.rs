//! `ReviewService`.

use std::sync::Arc;

use meltwatch_alarms::{Filter, Page};
use meltwatch_api::v1::{self, review_service_server::ReviewService};
use tonic::{Request, Response, Status};

use crate::access::{self, Caller, Right};
use crate::refusal::Refusal;
use crate::shared::Shared;
use crate::{review, wire};

const PAGE: usize = 500;

pub(super) struct Reviews(pub(super) Arc<Shared>);

impl Reviews {
    /// The service admits either right, and each method needs its own.
    fn admit<T>(&self, request: Request<T>, right: Right) -> Result<(Caller, T), Refusal> {
        let authorization = request.metadata().get("authorization").map(|value| value.as_bytes());
        let caller = access::admit(self.0.config.tokens.as_ref(), authorization, right)?;
        Ok((caller, request.into_inner()))
    }
}

#[tonic::async_trait]
impl ReviewService for Reviews {
    async fn add_mark(
        &self,
        request: Request<v1::AddMarkRequest>,
    ) -> Result<Response<v1::AddMarkResponse>, Status> {
        let (caller, request) = self.admit(request, Right::Acknowledge)?;
        let entry = review::add_mark(&self.0, caller, request).await?;
        Ok(Response::new(v1::AddMarkResponse { mark: Some(wire::mark(entry)) }))
    }

    async fn list_marks(
        &self,
        request: Request<v1::ListMarksRequest>,
    ) -> Result<Response<v1::ListMarksResponse>, Status> {
        let (_, v1::ListMarksRequest { machine, build, run, after }) =
            self.admit(request, Right::Read)?;
        let filter = Filter { machine, build, min_rank: 0.0 };
        let Page { entries, after, more, lost } = self
            .0
            .store
            .review(move |reader| Ok(reader.reviews((&filter, run), after, PAGE)?))
            .await?;
        Ok(Response::new(v1::ListMarksResponse {
            marks: entries.into_iter().map(wire::mark).collect(),
            cursor: Some(v1::Cursor { after, more, lost }),
        }))
    }
}
