//! What becomes of a received request (RFC 6733 §6.1).

use dictionaries::base;

use crate::dictionary::UnknownAvps;
use crate::node::{Source, same_name};
use crate::{Fault, Flags, Handler, Message, ResultCode};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Disposition {
    Local,
    Proxy,
    Relay,
}

/// The routing AVPs of a request, read in one pass.
#[derive(Default)]
struct Addressing<'a> {
    host: Option<&'a [u8]>,
    realm: Option<&'a [u8]>,
    has_origin: bool,
    foreign_origin: bool,
    looped: bool,
}

pub(super) fn screen(request: &Message, source: &Source, handler: &impl Handler) -> Result<Disposition, Fault> {
    let (header, config) = (request.header(), &source.table.config);
    let refuse = |result, reason: &'static str| Err(Fault::new(result, reason));
    request.check_header()?;
    if header.flags.contains(Flags::ERROR) {
        return refuse(ResultCode::INVALID_HDR_BITS, "a request has the E bit");
    }
    let to = Addressing::read(request, source);
    if to.looped {
        return refuse(ResultCode::LOOP_DETECTED, "the request has passed through this node before");
    }
    // §6.1.4
    let for_our_realm = to.realm.is_none_or(|realm| same_name(realm, config.realm.as_bytes()));
    let for_us = to.host.is_some_and(|host| source.table.identity.is_host(host));
    let local = for_us || (to.host.is_none() && for_our_realm);
    // §5.3 to §5.5: these are between neighbours, whatever their header says.
    let hop_only =
        matches!(header.command, base::CAPABILITIES_EXCHANGE | base::DEVICE_WATCHDOG | base::DISCONNECT_PEER);
    let supported = config.application(header.application).is_some();

    let disposition = if supported && handler.proxies(request) {
        Disposition::Proxy
    } else if supported && local {
        Disposition::Local
    } else if config.relay && !hop_only && !for_us && to.realm.is_some() && header.flags.contains(Flags::PROXIABLE) {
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
        Disposition::Relay => request.avps().check()?,
        _ if !config.dictionary.serves(header) => {
            return refuse(ResultCode::COMMAND_UNSUPPORTED, "the command is not supported");
        }
        Disposition::Proxy => config.dictionary.validate_with(request, UnknownAvps::Pass)?,
        Disposition::Local => config.dictionary.validate(request)?,
    }
    if !to.has_origin {
        return Err(Fault::missing(base::ORIGIN_HOST, 0));
    }
    if to.foreign_origin && !source.peer.agent {
        return refuse(ResultCode::AUTHORIZATION_REJECTED, "this peer may speak only for itself");
    }
    Ok(disposition)
}

impl<'a> Addressing<'a> {
    fn read(request: &'a Message, source: &Source) -> Self {
        let mut found = Self::default();
        for avp in request.avps().filter(|avp| avp.vendor() == 0) {
            if avp.is(base::ORIGIN_HOST) {
                found.has_origin = true;
                found.foreign_origin |= !same_name(avp.data(), source.peer.host().as_bytes());
            } else if avp.is(base::DESTINATION_REALM) {
                found.realm.get_or_insert(avp.data());
            } else if avp.is(base::DESTINATION_HOST) {
                found.host.get_or_insert(avp.data());
            } else if avp.is(base::ROUTE_RECORD) {
                found.looped |= source.table.identity.is_host(avp.data());
            }
        }
        found
    }
}
