//! `OperatorService`.

use std::sync::Arc;

use meltwatch_alarms::AlarmChange;
use meltwatch_api::SEEN_KEY;
use meltwatch_api::v1::operator_service_server::OperatorService;
use meltwatch_api::v1::{
    AcknowledgeAlarmRequest, AcknowledgeAlarmResponse, ShelveAlarmRequest, ShelveAlarmResponse,
};
use tonic::{Request, Response, Status};

use crate::access::Caller;
use crate::journal::recorder::OperatorCommand;
use crate::refusal::Reason;
use crate::shared::Shared;
use crate::wire::Published;

pub(super) struct Operator(pub(super) Arc<Shared>);

fn open<T>(request: Request<T>) -> (Caller, T) {
    (request.extensions().get().cloned().unwrap_or_default(), request.into_inner())
}

#[tonic::async_trait]
impl OperatorService for Operator {
    async fn acknowledge_alarm(
        &self,
        request: Request<AcknowledgeAlarmRequest>,
    ) -> Result<Response<AcknowledgeAlarmResponse>, Status> {
        let seen = request.metadata().get(SEEN_KEY).map(|value| {
            let number = value.to_str().ok().and_then(|text| text.parse().ok());
            number.ok_or_else(|| {
                Reason::Invalid.because(format!("`{SEEN_KEY}` must be a sequence number"))
            })
        });
        let (caller, AcknowledgeAlarmRequest { id, by, comment }) = open(request);
        let acknowledge = self.0.store.acknowledgement(id, seen.transpose()?).await?;
        let entry = self.0.recorder.act(id, acknowledge, caller, by, comment).await?;
        Ok(Response::new(AcknowledgeAlarmResponse { change: Some(AlarmChange::message(entry)) }))
    }

    async fn shelve_alarm(
        &self,
        request: Request<ShelveAlarmRequest>,
    ) -> Result<Response<ShelveAlarmResponse>, Status> {
        let (caller, ShelveAlarmRequest { id, by, comment, duration_s }) = open(request);
        let shelve = OperatorCommand::Shelve { duration_s: duration_s.into() };
        let entry = self.0.recorder.act(id, shelve, caller, by, comment).await?;
        Ok(Response::new(ShelveAlarmResponse { change: Some(AlarmChange::message(entry)) }))
    }
}
