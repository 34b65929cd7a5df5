//! Hands each Diameter request to its adapter.

use std::sync::Arc;
use std::time::Instant;

use diameter::{Answer, Fault, Handler, Message, Request, ResultCode};
use dictionaries::{zn, zpn};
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
