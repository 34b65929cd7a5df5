//! Calling the best producer of a pool, and the next if that fails.

use std::sync::Arc;

use meter::metrics;
use meter::rate::Rate;
use tokio::time::Instant;

use super::Producers;
use super::failure::Failure;
use super::instance::{End, Instance, Offered, Service};
use crate::client::{Call, CallError, Reply, share_of, status_of};
use crate::headers;
use crate::nrf::NrfError;

/// Requests that are sent for one call. An end point that cannot be connected to has got none.
const MAX_ATTEMPTS: usize = 3;

/// One request's right to call a pool. All its calls share it, so none is refused after another has spent a vector,
/// and they go to the same producer.
pub struct Turn<'a> {
    pub(super) producers: &'a Producers,
    /// The best first. That one has admitted the request.
    pub(super) candidates: Vec<Arc<Instance>>,
    /// Those that would give no vector now. They may still hold a GUSS.
    pub(super) passed_over: Vec<Arc<Instance>>,
    pub(super) rate: Option<Rate>,
    pub(super) unproven: bool,
    pub(super) deadline: Instant,
}

impl Turn<'_> {
    /// What a producer says of the subscriber. `None` means that none in the pool offers `service`.
    pub async fn call(&self, service: Service, call: Call) -> Result<Option<Reply>, Failure> {
        // The GUSS that one producer holds does not cease to count because the vector comes from another.
        let pool = self.candidates.iter().chain(self.passed_over.iter().filter(|_| service == Service::Settings));
        let offers: Vec<_> =
            pool.enumerate().filter_map(|(place, one)| Some((place, one, one.offered(service)?))).collect();
        let Some(&(last, ..)) = offers.last() else { return Ok(None) };
        let (mut worst, mut attempts) = (Failure::Failed, 0);
        for (place, instance, offered) in offers {
            let admission = match service {
                Service::Vectors if place > 0 => instance.admit(self.rate, self.unproven),
                Service::Settings if place > 0 && instance.is_paused() => Err(Failure::Busy),
                _ => Ok(()),
            };
            if let Err(failure) = admission {
                worst = worst.max(failure);
                continue;
            }
            let mut ends = offered.in_order().into_iter();
            while let Some(end) = ends.next() {
                let others = attempts + 1 < MAX_ATTEMPTS && (ends.len() > 0 || place < last);
                let outcome = self.attempt(service, offered, end, &call, share_of(self.deadline, others)).await?;
                let Some(failure) = self.judge(instance, end, &outcome) else { return Ok(outcome.ok()) };
                worst = worst.max(failure);
                attempts += usize::from(!matches!(outcome, Err(CallError::Connect(_))));
                let is_final = outcome.is_ok_and(|reply| headers::forbids_retry(&reply.headers));
                if is_final || attempts == MAX_ATTEMPTS || self.deadline <= Instant::now() {
                    return Err(worst);
                }
                // An instance that has answered would say the same at its other end points.
                if failure != Failure::Unreachable {
                    break;
                }
            }
        }
        Err(worst)
    }

    /// The outer error is the NRF's, and no other producer would do better.
    async fn attempt(
        &self,
        service: Service,
        offered: &Offered,
        end: &End,
        call: &Call,
        deadline: Instant,
    ) -> Result<Result<Reply, CallError>, Failure> {
        let Producers { settings, learnt, .. } = self.producers;
        let send = |token| async move {
            let started = std::time::Instant::now();
            let outcome = settings.client.call(&end.target, &call.clone().authorised(token), deadline).await;
            metrics::record(settings.api.interface, status_of(&outcome).as_u16(), started);
            outcome
        };
        let Some(nrf) = &settings.nrf else { return Ok(send(None).await) };
        let required = self.producers.needs_token(offered);
        learnt.tokens[service as usize].authorise(nrf, required, deadline, send).await.map_err(|error| {
            tracing::warn!(nrf = %nrf.root(), %error, "no token from the NRF");
            match error {
                NrfError::NoToken(_, cause) if matches!(*cause, NrfError::Call(_)) => Failure::Unreachable,
                _ => Failure::Unavailable,
            }
        })
    }

    /// Whether the producer has failed, which is then remembered and logged.
    fn judge(&self, instance: &Instance, end: &End, outcome: &Result<Reply, CallError>) -> Option<Failure> {
        let failure = outcome.as_ref().map_or(Some(Failure::Unreachable), Failure::of);
        match outcome {
            Ok(reply) if failure != Some(Failure::Unreachable) => instance.heed(reply, failure, end.target.instance),
            _ => *end.reach.failed.lock() = Some(Instant::now()),
        }
        failure.inspect(|_| {
            let (interface, url) = (self.producers.settings.api.interface.name(), &end.target.root);
            let error = outcome.as_ref().map_or_else(ToString::to_string, Reply::summary);
            tracing::warn!(interface, %url, %error, "a call failed");
        })
    }
}
