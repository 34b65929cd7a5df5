//! Hands each Diameter request to its adapter.

use std::sync::Arc;
use std::time::Instant;

use diameter::{Answer, Fault, Handler, Message, Request, ResultCode};
use dictionaries::{gba as avp, zn, zpn};
use gba::Btid;
use meter::metrics;
use meter::metrics::Interface;

use crate::proxy::Proxy;
use crate::service::Bsf;

pub struct Dispatch {
    pub bsf: Option<Arc<Bsf>>,
    pub proxy: Arc<Proxy>,
}

impl Handler for Dispatch {
    async fn handle(&self, request: Request) -> Answer {
        if let Some(answer) = self.proxy.answer(&request).await {
            return answer;
        }
        let message = request.message();
        match (&self.bsf, message.application(), message.command()) {
            (Some(bsf), zpn::APPLICATION, zpn::GBA_PUSH_INFO) => crate::zpn::answer(bsf, &request).await,
            (Some(bsf), zn::APPLICATION, zn::BOOTSTRAPPING_INFO) => crate::zn::answer(bsf, &request).await,
            // A MAR too: we offer Zh only as its client.
            _ => {
                let fault = Fault::new(ResultCode::COMMAND_UNSUPPORTED, "this node does not serve the command");
                self.refused(message, &fault);
                request.refuse(&fault)
            }
        }
    }

    fn proxies(&self, request: &Message) -> bool {
        self.proxy.takes(request)
    }

    /// A shared store has the bootstraps of every node, also for one that serves no Ub and so has none of their names.
    fn answers_to(&self, host: &[u8], request: &Message) -> bool {
        let btid = request.find(avp::TRANSACTION_IDENTIFIER).and_then(|btid| Btid::parse(btid.data()).ok());
        request.application() == zn::APPLICATION
            && self.bsf.as_ref().is_some_and(|bsf| bsf.bootstraps.are_shared())
            && btid.as_ref().and_then(Btid::domain).is_some_and(|domain| domain.as_bytes().eq_ignore_ascii_case(host))
    }

    fn shares_answers(&self, request: &Request) -> bool {
        self.bsf.as_ref().is_some_and(|bsf| bsf.is_vouched(request))
    }

    fn refused(&self, request: &Message, fault: &Fault) {
        let served = self.bsf.is_some() && !self.proxy.takes(request);
        let interface = match request.application() {
            zpn::APPLICATION if served => Interface::Zpn,
            zn::APPLICATION if served => Interface::Zn,
            zpn::APPLICATION => Interface::ProxyZpn,
            zn::APPLICATION => Interface::ProxyZn,
            _ => return,
        };
        metrics::record(interface, fault.result().code(), Instant::now());
    }
}
