//! One request on Nbsp: who calls, which operation, and the response.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use gba::Denial;
use http::Connection;
use hyper::HeaderMap;
use meter::metrics::Interface;
use meter::{metrics, unix_now};
use sbi::headers;
use sbi::model::nbsp::{InfoResponse, OPTIONAL_MEMBERS};
use sbi::problem::{self, Cause, Problem};
use sbi::request::Received;

use super::api::{Api, Operation};
use super::callers::{Callers, Unknown};
use super::{Settings, operations};
use crate::service::{Bsf, Caller};

pub(super) struct Nbsp {
    bsf: Arc<Bsf>,
    api: ArcSwap<Api>,
    callers: ArcSwap<Callers>,
}

enum Failure {
    Problem(Problem),
    Caller(Unknown),
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Problem(problem)
    }
}

impl http::Service for Nbsp {
    async fn call(&self, request: http::Request, connection: &Connection) -> http::Response {
        let started = Instant::now();
        let (api, uri, source) =
            (self.api.load_full(), request.uri().clone(), headers::claimed_source(request.headers()));
        let mut response = match self.serve(&api, request, connection).await {
            Ok(info) => problem::success(&info),
            Err(Failure::Problem(problem)) => problem.response(),
            Err(Failure::Caller(unknown)) => {
                tracing::info!(interface = "nbsp", from = %connection.remote.ip(), reason = %unknown, "refused a caller");
                api.turn_away(&unknown, &uri, connection.tls)
            }
        };
        api.responder.sign(response.headers_mut(), source);
        metrics::record(Interface::Nbsp, response.status().as_u16(), started);
        response
    }
}

impl Nbsp {
    pub(super) fn new(bsf: Arc<Bsf>, settings: &Settings) -> Self {
        Self {
            bsf,
            api: ArcSwap::from_pointee(Api::new(settings)),
            callers: ArcSwap::from_pointee(Callers::new(settings)),
        }
    }

    pub(super) fn reconfigure(&self, settings: &Settings) {
        self.api.store(Arc::new(Api::new(settings)));
        self.callers.store(Arc::new(Callers::new(settings)));
    }

    async fn serve(&self, api: &Api, request: http::Request, connection: &Connection) -> Result<InfoResponse, Failure> {
        let identify = |callers: &Callers, headers: &HeaderMap| {
            callers.identify(headers, connection, unix_now() as i64).map_err(Failure::Caller)
        };
        // Settled by the head alone, so that neither a stranger nor a NAF over its share makes us keep a body.
        let callers = self.callers.load_full();
        let has_priority = headers::has_priority(request.headers());
        let admission = identify(&callers, request.headers()).and_then(|naf| match callers.admit(&naf, has_priority) {
            Some(place) => Ok((naf, place)),
            None => {
                tracing::warn!(interface = "nbsp", naf = &*naf.host, "refused a request: too many are in flight");
                Err(Problem::new(Cause::NfCongestion, "this NAF has too many requests in flight").into())
            }
        });
        let (naf, _place) = match admission {
            Ok(admitted) => admitted,
            Err(failure) => {
                request.into_body().discard().await;
                return Err(failure);
            }
        };
        let request = Received::read(request, api.max_body).await?;
        let caller = Caller::direct(Interface::Nbsp, &naf.host);
        // A reload while the HSS or the store was thinking holds for this request too.
        let still_known = || {
            let current = self.callers.load();
            let same = Arc::ptr_eq(&callers, &current)
                || identify(&current, &request.head.headers).is_ok_and(|now| now.host == naf.host);
            if same { Ok(()) } else { Err(Denial::NoPolicy.into()) }
        };
        Ok(match api.operation(&request)? {
            Operation::PushInfo => {
                operations::push_info(&self.bsf, &caller, still_known, request.posted(&OPTIONAL_MEMBERS)?).await?
            }
            Operation::BootstrappingInfo => {
                operations::bootstrapping_info(&self.bsf, &caller, still_known, request.posted(&OPTIONAL_MEMBERS)?)
                    .await?
            }
        })
    }
}
