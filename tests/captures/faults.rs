//! For each case of `conform`: a fault that breaks its rule, and what the case must then say.

use diameter::{Flags, Message, ResultCode, Time};
use dictionaries::base::{self, CAPABILITIES_EXCHANGE as CE, DEVICE_WATCHDOG as DW, DISCONNECT_PEER as DP};
use dictionaries::gba::{self as avp, GBA_PUSH_INFO as GPI, ME_KEY_MATERIAL as KEY, UICC_KEY_MATERIAL as UICC_KEY};
use dictionaries::zpn;

use super::go_between::Fault::{self, *};
use super::{ALICE, Draft};
use crate::support::network::{FQDN, NAF, now};

const NOT_REFUSED: &str = "the request was not refused";
const GRANTED: &str = "it is 2001 SUCCESS, not";
const REFUSED: &str = "it is 5012 UNABLE_TO_COMPLY, not";
const NOTHING_COMMON: &str = "it is 5010";
const WRONG_KEY: &str = "not the key that recomputing gives";
const OFFER: diameter::AvpKey = base::VENDOR_SPECIFIC_APPLICATION_ID;
const UA: [u8; 5] = [1, 0, 0, 0, 5];

#[rustfmt::skip]
pub const FAULTS: &[(&str, Fault, &str)] = &[
    ("peer.cea", WritesBase(CE, |cea| cea.without(base::PRODUCT_NAME)), "Product-Name:"),
    ("peer.offers-zpn", WritesBase(CE, |cea| cea.without(OFFER).without(base::AUTH_APPLICATION_ID)), "none names Zpn"),
    ("peer.watchdog", Refuses(|request| request.command() == DW), REFUSED),
    ("peer.split", DoesNotFrame, "closed the connection"),
    ("peer.pipelined", DoesNotFrame, "closed the connection"),
    ("peer.stray-answer", ReadsBase(DW, |any| flags(any, Flags::REQUEST.0, 0)), "answered an answer"),
    ("peer.disconnect", Refuses(|request| request.command() == DP), REFUSED),
    ("peer.intersection", ReadsBase(CE, without_last), NOTHING_COMMON),
    ("peer.bare-application", ReadsBase(CE, |cer| cer.without(base::AUTH_APPLICATION_ID)), NOTHING_COMMON),
    ("peer.any-vendor", ReadsBase(CE, without_foreign_offers), NOTHING_COMMON),
    ("peer.relay", ReadsBase(CE, |cer| cer.set(base::AUTH_APPLICATION_ID, 4_u32)), NOTHING_COMMON),
    ("peer.nothing-common", ReadsBase(CE, |cer| cer.application(avp::VENDOR, zpn::APPLICATION)), GRANTED),
    ("peer.nothing-common-closes", NeverHangsUp, "left the connection open"),
    ("peer.stranger", ReadsBase(CE, |cer| cer.set(base::ORIGIN_HOST, NAF)), "the stranger was admitted"),
    ("peer.cer-first", NeedsNoCer, NOT_REFUSED),

    ("answer.hop-by-hop", Writes(|gpa| gpa.header(|header| header.hop_by_hop ^= 1)), "the Hop-by-Hop Identifier is not"),
    ("answer.end-to-end", Writes(|gpa| gpa.header(|header| header.end_to_end ^= 1)), "the End-to-End Identifier is not"),
    ("answer.command", Writes(|gpa| gpa.header(|header| header.application = 0)), "the application is not"),
    ("answer.p-bit", Writes(|gpa| flags(gpa, 0, Flags::PROXIABLE.0)), "the P bit is not"),
    ("answer.t-bit", Writes(|gpa| flags(gpa, Flags::RETRANSMITTED.0, 0)), "has the T flag"),
    ("answer.session", Writes(|mut gpa| { gpa.avps.swap(0, 1); gpa }), "does not start with"),
    ("answer.no-destination", Writes(|gpa| gpa.with(base::DESTINATION_HOST, NAF)), "Destination-Host:"),
    ("answer.proxy-info", Writes(|mut gpa| { gpa.avps[1..].reverse(); gpa }), "Proxy-Info:"),
    ("answer.padding", Writes(|gpa| gpa.raw(b"\0\0\x01\x19\0\0\0\x09xxxx")), "its padding is wrong"),
    ("answer.duplicate", Reads(|gpr| gpr.header(|header| header.end_to_end = header.hop_by_hop)), "of the first answer"),
    ("answer.any-order", Refuses(|gpr| is_push(gpr) && !gpr.avps().nth(1).unwrap().is(OFFER)), REFUSED),
    ("answer.unknown-avp", Refuses(|gpr| gpr.avps().any(|avp| avp.code() > 1000)), REFUSED),
    ("answer.destination-host", Refuses(|gpr| gpr.find(base::DESTINATION_HOST).is_some()), REFUSED),
    ("answer.reserved-bits", Writes(|gpa| flags(gpa, 1, 0)), "has a reserved flag"),

    ("zpn.granted", Writes(|gpa| gpa.without(base::ORIGIN_REALM)), "Origin-Realm:"),
    ("zpn.key-length", Writes(|gpa| gpa.change(KEY, |key| key.truncate(16))), "16 octets, not 32"),
    ("zpn.expiry", Writes(|gpa| gpa.flip(avp::KEY_EXPIRY_TIME, -1)), "was asked for"),
    ("zpn.gpi-header", Writes(|gpa| gpa.flip(GPI, 0)), "U/M says GBA_U"),
    ("zpn.gpi-label", Reads(|gpr| gpr.set(avp::UICC_APP_LABEL, "")), "App_Lbl is (empty), not USIM 1"),
    ("zpn.gpi-length", Reads(|gpr| gpr.change(avp::NAF_SA_IDENTIFIER, |ptid| ptid.truncate(127))), "P-TID need"),
    ("zpn.fresh-vector", Writes(|gpa| gpa.change(GPI, |gpi| gpi[1..17].fill(7))), "the same RAND"),
    ("zpn.no-internal-key", Writes(|gpa| gpa.with(UICC_KEY, [7; 32])), "it was sent for GBA_ME"),
    ("zpn.no-impi", Writes(|gpa| gpa.with(base::USER_NAME, ALICE)), "User-Name:"),
    ("zpn.no-uss", Reads(with_gsid), "USS 1 was not asked for"),
    ("zpn.uss", Writes(with_naf_group), "still has its nafGroup"),
    ("zpn.public", Reads(|gpr| gpr.set(avp::PRIVATE_IDENTITY_REQUEST, 0_u32)), "User-Name:"),
    ("zpn.gba-u", Writes(|gpa| gpa.without(UICC_KEY)), "UICC-Key-Material: it is missing"),
    ("zpn.gba-u-unaware", Reads(aware), "did not say that it is aware"),
    ("zpn.security-features", Writes(|gpa| gpa.set(avp::SECURITY_FEATURE_RESPONSE, "GPL_U;X")), "not asked about"),

    ("keys.autn", Writes(|gpa| gpa.flip(GPI, 32)), "AUTN:"),
    ("keys.ks-naf", Reads(|gpr| gpr.flip(avp::NAF_ID, -1)), WRONG_KEY),
    ("keys.gpi-mac", Writes(|gpa| gpa.flip(GPI, -1)), "MAC"),
    ("keys.gpi-content", Reads(|gpr| gpr.flip(avp::NAF_SA_IDENTIFIER, -1)), "P-TID is"),
    ("keys.gpi-lengths", Configured("#encrypt_gpi_lengths = true", "encrypt_gpi_lengths = false"), "are in clear"),
    ("keys.public", Writes(|gpa| gpa.flip(KEY, 31)), WRONG_KEY),
    ("keys.gba-u", Writes(|gpa| gpa.flip(UICC_KEY, 31)), WRONG_KEY),
    ("keys.resync", Reads(|gpr| gpr.without(avp::SIP_AUTH_DATA_ITEM)), "stale too"),

    ("refusal.fqdn", Reads(for_own_fqdn), NOT_REFUSED),
    ("refusal.fqdn-prefix", Reads(|gpr| gpr.replace(avp::NAF_ID, ".invalid", "")), NOT_REFUSED),
    ("refusal.fqdn-nul", Reads(|gpr| gpr.replace(avp::NAF_ID, "\0.invalid", "")), NOT_REFUSED),
    ("refusal.fqdn-code", Refuses(is_push), REFUSED),
    ("refusal.short-naf-id", Reads(for_own_fqdn), NOT_REFUSED),
    ("refusal.long-lifetime", Reads(for_a_minute), NOT_REFUSED),
    ("refusal.past-lifetime", Reads(for_a_minute), NOT_REFUSED),
    ("refusal.long-ptid", Reads(|gpr| gpr.change(avp::NAF_SA_IDENTIFIER, |ptid| ptid.truncate(255))), NOT_REFUSED),
    ("refusal.long-label", Reads(|gpr| gpr.change(avp::UICC_APP_LABEL, |label| label.truncate(255))), NOT_REFUSED),
    ("refusal.unknown-impi", Reads(|gpr| gpr.set(avp::UE_ID, ALICE)), NOT_REFUSED),
    ("refusal.unknown-impi", Writes(|gpa| gpa.with(KEY, [7; 32])), "a refusal must not carry it"),
    ("refusal.unknown-impi-code", Refuses(is_push), REFUSED),
    ("refusal.unknown-public", Reads(|gpr| gpr.set(avp::UE_ID, "sip:alice@home.example")), NOT_REFUSED),
    ("refusal.gba-u", Reads(for_gba_me), NOT_REFUSED),

    ("zn.unknown-btid", Refuses(|bir| bir.find(avp::TRANSACTION_IDENTIFIER).is_some()), REFUSED),
    ("zn.missing-btid", Reads(|bir| bir.with(avp::TRANSACTION_IDENTIFIER, "a@b.example")), "not 5005"),
    ("zn.ks-naf", Reads(|bir| bir.flip(avp::NAF_ID, -1)), WRONG_KEY),
    ("zn.times", Writes(|bia| bia.flip(avp::BOOTSTRAP_INFO_CREATION_TIME, 1)), "BootstrapInfoCreationTime:"),
    ("zn.times", Writes(|bia| bia.set(avp::KEY_EXPIRY_TIME, Time::from_unix(now() + 90_000))), "Key-ExpiryTime:"),
    ("zn.no-uss", Reads(with_gsid), "USS 1 was not asked for"),
    ("zn.uss", Reads(|bir| bir.without(avp::GAA_SERVICE_IDENTIFIER)), "USS 1 is missing"),
    ("zn.fqdn", Reads(for_own_fqdn), NOT_REFUSED),
    ("zn.unaware", Reads(aware), "did not say that it is aware"),
    ("zn.gba-u", Writes(|bia| bia.flip(UICC_KEY, 0)), WRONG_KEY),
    ("zn.invalidated", Reads(for_gba_me), NOT_REFUSED),

    ("error.command", Writes(|answer| flags(answer, 0, Flags::ERROR.0)), "lacks the E bit"),
    ("error.application", Refuses(|request| request.application() != base::APPLICATION), REFUSED),
    ("error.realm", Reads(|gpr| gpr.set(base::DESTINATION_REALM, "home.example")), GRANTED),
    ("error.answer", Writes(|answer| answer.without(base::PROXY_INFO)), "Proxy-Info:"),
    ("error.missing-avp", Reads(|gpr| gpr.with(avp::NAF_ID, (FQDN, UA))), GRANTED),
    ("error.missing-avp-named", Writes(|gpa| gpa.without(base::FAILED_AVP)), "none holds NAF-Id"),
    ("error.repeated-avp", Reads(without_last), GRANTED),
    ("error.mandatory-avp", Reads(without_last), GRANTED),
    ("error.enumerated", Reads(for_gba_me), GRANTED),
    ("error.short-value", Reads(|gpr| gpr.set(avp::UE_ID_TYPE, 0_u32)), GRANTED),
    ("error.e-bit", Reads(|gpr| flags(gpr, 0, Flags::ERROR.0)), GRANTED),
    ("error.avp-length", Reads(without_last), GRANTED),
    // A draft is always written with version 1.
    ("error.version", Reads(|gpr| gpr), GRANTED),
    ("error.message-length", Reads(without_last), GRANTED),
    ("error.message-length", Writes(|gpa| gpa.set(base::RESULT_CODE, ResultCode::UNABLE_TO_COMPLY.code())), "it is 5012"),
];

fn is_push(request: &Message) -> bool {
    request.application() == zpn::APPLICATION
}

fn flags(message: Draft, set: u8, clear: u8) -> Draft {
    message.header(|header| header.flags.0 = (header.flags.0 | set) & !clear)
}

fn without_last(mut message: Draft) -> Draft {
    message.avps.pop();
    message
}

fn without_foreign_offers(cer: Draft) -> Draft {
    let vendor = cer.finish().find(OFFER).and_then(|offer| offer.members().get(base::VENDOR_ID)?.u32().ok());
    if vendor == Some(avp::VENDOR) { cer } else { cer.without(OFFER) }
}

fn with_gsid(request: Draft) -> Draft {
    request.with(avp::GAA_SERVICE_IDENTIFIER, "1")
}

fn with_naf_group(answer: Draft) -> Draft {
    answer.replace(avp::GBA_USER_SEC_SETTINGS, "<uss ", "<uss nafGroup='home' ")
}

fn aware(request: Draft) -> Draft {
    request.with(avp::GBA_U_AWARENESS_INDICATOR, avp::gba_u_awareness_indicator::YES)
}

fn for_own_fqdn(request: Draft) -> Draft {
    request.set(avp::NAF_ID, (FQDN, UA))
}

fn for_a_minute(gpr: Draft) -> Draft {
    gpr.set(avp::REQUESTED_KEY_LIFETIME, Time::from_unix(now() + 60))
}

fn for_gba_me(gpr: Draft) -> Draft {
    gpr.set(avp::UICC_ME, avp::uicc_me::GBA_ME)
}
