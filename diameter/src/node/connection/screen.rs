//! What becomes of a received request (RFC 6733 §6.1).

use dictionaries::base;

use crate::dictionary::UnknownAvps;
use crate::node::{Source, same_name};
use crate::{Avp, Fault, Flags, Handler, Message, ResultCode};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Disposition {
    Local,
    Proxy,
    Relay,
}

pub(super) fn screen(request: &Message, source: &Source, handler: &impl Handler) -> Result<Disposition, Fault> {
    let (header, config) = (request.header(), &source.table.config);
    let refuse = |result, reason: &'static str| Err(Fault::new(result, reason));
    request.check_header()?;
    if header.flags.contains(Flags::ERROR) {
        return refuse(ResultCode::INVALID_HDR_BITS, "a request has the E bit");
    }
    let identity = &source.table.identity;
    if request.find_all(base::ROUTE_RECORD).any(|record| identity.is_host(record.data())) {
        return refuse(ResultCode::LOOP_DETECTED, "the request has passed through this node before");
    }
    // §6.1.4
    let (host, realm) = (request.find(base::DESTINATION_HOST), request.find(base::DESTINATION_REALM));
    let for_our_realm = realm.is_none_or(|realm| is_among(realm, &config.realm, &config.other_realms));
    let for_us = host.is_some_and(|host| is_among(host, &config.host, &config.other_hosts));
    let local = for_us || (for_our_realm && host.is_none_or(|host| handler.answers_to(host.data(), request)));
    // §5.3 to §5.5: these are between neighbours, whatever their header says.
    let hop_only =
        matches!(header.command, base::CAPABILITIES_EXCHANGE | base::DEVICE_WATCHDOG | base::DISCONNECT_PEER);
    let supported = config.application(header.application).is_some();

    let disposition = if supported && handler.proxies(request) {
        Disposition::Proxy
    } else if supported && local {
        Disposition::Local
    } else if config.relay && !hop_only && !for_us && realm.is_some() && header.flags.contains(Flags::PROXIABLE) {
        Disposition::Relay
    } else if !supported && header.application == base::APPLICATION {
        return refuse(ResultCode::COMMAND_UNSUPPORTED, "the command is not supported");
    } else if !supported {
        return refuse(ResultCode::APPLICATION_UNSUPPORTED, "the application is not supported");
    } else if for_our_realm {
        return refuse(ResultCode::UNABLE_TO_DELIVER, "the request is for another host");
    } else {
        return refuse(ResultCode::REALM_NOT_SERVED, "the realm is not served here");
    };
    match disposition {
        Disposition::Relay => request.check()?,
        _ if !config.dictionary.serves(header) => {
            return refuse(ResultCode::COMMAND_UNSUPPORTED, "the command is not supported");
        }
        Disposition::Proxy => config.dictionary.validate_with(request, UnknownAvps::Pass)?,
        Disposition::Local => config.dictionary.validate(request)?,
    }
    request.require(base::ORIGIN_HOST)?;
    if !request.find_all(base::ORIGIN_HOST).all(|origin| source.speaks_for(origin.data())) {
        let reason = match source.peer.agent {
            true => "the Origin-Host is outside the realms that this agent may speak for",
            false => "this peer may speak only for itself",
        };
        return refuse(ResultCode::AUTHORIZATION_REJECTED, reason);
    }
    Ok(disposition)
}

#[inline]
fn is_among(name: Avp<'_>, usual: &String, others: &[String]) -> bool {
    std::iter::once(usual).chain(others).any(|ours| same_name(name.data(), ours.as_bytes()))
}
