//! Keeping the producers known and connected, and the tokens fresh, whether or not there is traffic.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::{join, join_all};
use hyper::{Method, StatusCode};
use tokio::time::{Instant, sleep, timeout};

use super::Producers;
use super::instance::{End, Instance, Service};
use crate::client::Call;
use crate::model::nrf::API_VERSION;
use crate::nrf::discovery::discover;
use crate::nrf::{LastFailure, Nrf, NrfError};

/// How often connections, tokens and the result of discovery are looked after.
const UPKEEP: Duration = Duration::from_secs(1);
/// The longest pause between discoveries while some producer fails and another works.
const MAX_DOUBT: Duration = Duration::from_secs(30);
/// How often a producer behind an SCP is probed while nothing speaks against it.
const PROBE_THROUGH_SCP: Duration = Duration::from_secs(60);

impl Producers {
    /// Never ends.
    pub async fn look_after(self: Arc<Self>) {
        let Some(nrf) = &self.settings.nrf else { return self.keep_connected().await };
        let tokens = join(self.keep_token(nrf, Service::Vectors), self.keep_token(nrf, Service::Settings));
        tokio::join!(self.keep_connected(), self.follow_nrf(nrf), tokens);
    }

    async fn keep_connected(&self) {
        let mut news = self.learnt.settled.subscribe();
        loop {
            let (known, mut ends) = (self.learnt.instances.load_full(), Vec::<&End>::new());
            for end in known.iter().flat_map(|instance| instance.ends()) {
                if !ends.iter().any(|other| Arc::ptr_eq(&other.reach, &end.reach)) {
                    ends.push(end);
                }
            }
            join_all(ends.into_iter().map(|end| self.watch(end))).await;
            let _ = timeout(UPKEEP, news.changed()).await;
        }
    }

    async fn watch(&self, end: &End) {
        let (interface, url) = (self.settings.api.interface.name(), &end.target.root);
        let outcome = self.probe(end).await;
        let is_first = !end.reach.probed.swap(true, Relaxed);
        match (end.reach.connected.swap(outcome.is_ok(), Relaxed), outcome) {
            (false, Ok(())) => tracing::info!(interface, %url, "connected"),
            (was_connected, Err(error)) if was_connected || is_first => {
                tracing::warn!(interface, %url, %error, "out of reach");
            }
            _ => {}
        }
    }

    async fn probe(&self, end: &End) -> Result<(), String> {
        let (client, deadline) = (&self.settings.client, Instant::now() + self.settings.timeout);
        client.connect(&end.target, deadline).await.map_err(|error| error.to_string())?;
        let (answered, failed) = (*end.reach.answered.lock(), *end.reach.failed.lock());
        let is_vouched = answered > failed && answered.is_some_and(|answered| answered.elapsed() < PROBE_THROUGH_SCP);
        if !client.is_indirect() || is_vouched {
            return Ok(());
        }
        // A connection to the SCP says nothing of the producer. Any response of its own, even a 404, shows that it is there.
        let call = Call::new(Method::OPTIONS, format!("/{}/{API_VERSION}", self.settings.api.vectors));
        let reply = client.call(&end.target, &call, deadline).await.map_err(|error| error.to_string())?;
        let is_undelivered = reply.is_from_scp() && matches!(reply.status.as_u16(), 500 | 502);
        if is_undelivered || reply.status == StatusCode::GATEWAY_TIMEOUT {
            return Err(reply.summary());
        }
        *end.reach.answered.lock() = Some(Instant::now());
        Ok(())
    }

    async fn keep_token(&self, nrf: &Nrf, service: Service) {
        let (mut news, mut last) = (self.learnt.settled.subscribe(), LastFailure::default());
        loop {
            let known = self.learnt.instances.load_full();
            let needed = known.iter().filter_map(|one| one.offered(service)).any(|offered| self.needs_token(offered));
            if let Some(error) = last.news(&self.learnt.tokens[service as usize].renew(nrf, needed).await) {
                tracing::warn!(nrf = %nrf.root(), %error, "no token from the NRF; trying again");
            }
            let _ = timeout(UPKEEP, news.changed()).await;
        }
    }

    async fn follow_nrf(&self, nrf: &Nrf) {
        let (mut asked, mut validity, mut doubt) = (Instant::now(), Duration::ZERO, UPKEEP);
        let mut last = LastFailure::default();
        while self.settings.urls.is_empty() {
            // A producer that has failed may have moved, or been replaced.
            let known = self.learnt.instances.load_full();
            let is_doubtful = known.iter().any(|one| one.is_suspect() || one.ends().any(End::is_suspect));
            if !is_doubtful || !self.can_give_vectors() {
                doubt = UPKEEP;
            }
            if asked.elapsed() >= if is_doubtful { validity.min(doubt) } else { validity } {
                let outcome = self.refresh(nrf, &known).await;
                if let Some(error) = last.news(&outcome) {
                    tracing::warn!(nrf = %nrf.root(), %error, "discovery failed; trying again");
                }
                (asked, validity, doubt) = (Instant::now(), outcome.unwrap_or_default(), (doubt * 2).min(MAX_DOUBT));
                self.learnt.settled.send_replace(true);
            }
            sleep(UPKEEP).await;
        }
    }

    async fn refresh(&self, nrf: &Nrf, known: &[Arc<Instance>]) -> Result<Duration, NrfError> {
        let api = self.settings.api;
        let (found, validity) = discover(nrf, api, None, nrf.deadline()).await?;
        if found.is_empty() {
            // An NRF that has just restarted knows nobody yet, so those found earlier stay in use.
            return Err(NrfError::Unusable(format!(
                "it lists no {} with {} that we may call",
                api.nf_type, api.vectors
            )));
        }
        self.learnt.instances.store(Arc::new(found.into_iter().map(|one| Instance::new(one, known)).collect()));
        Ok(validity)
    }
}
