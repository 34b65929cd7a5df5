//! Nbsp's two operations: from JSON to the BSF's requests, and from its grants and refusals back.

use gba::ub::{KeyGrant, KeyRequest};
use gba::{Denial, Field, Grant, Gsids, Mode, PushGrant, PushRequest, Refusal, Resync, UssList};
use meter::unix_now;
use sbi::json::DateTime;
use sbi::model::nbsp::{
    BootstrappingInfoRequest, GbaType, InfoResponse, OPTIONAL_MEMBERS, PushInfoRequest, UeIdType, UiccOrMe,
};
use sbi::model::uss::UssListItem;
use sbi::problem::{Cause, Problem};
use sbi::request::incorrect;

use crate::service::{Bsf, Caller};

pub(super) async fn push_info(
    bsf: &Bsf,
    caller: &Caller<'_>,
    still_known: impl FnOnce() -> Result<(), Refusal>,
    asked: PushInfoRequest,
) -> Result<InfoResponse, Problem> {
    let resync = match (&asked.rand, &asked.auts) {
        (Some(rand), Some(auts)) => Some(Resync { rand: *rand.0, auts: *auts.0 }),
        (None, None) => None,
        (None, Some(_)) => return Err(Problem::at(Cause::MandatoryIeMissing, "/rand", "must come with auts")),
        (Some(_), None) => return Err(Problem::at(Cause::MandatoryIeMissing, "/auts", "must come with rand")),
    };
    if let Some(index) = asked.security_features_request.iter().position(|name| name.contains(';')) {
        return Err(incorrect(&format!("/securityFeaturesRequest/{index}"), "must be one name", &OPTIONAL_MEMBERS));
    }
    let (naf_id, features) = (asked.naf_id.to_vec(), asked.security_features_request.join(";"));
    let mut request =
        PushRequest::new(asked.ue_id.as_bytes(), &naf_id, asked.pt_id.as_bytes(), asked.requested_life_time.0);
    request.ue_id_type = match asked.ue_id_type {
        UeIdType::Private => gba::UeIdType::Private,
        UeIdType::Public => gba::UeIdType::Public,
    };
    request.app_label = asked.uicc_app_label.as_bytes();
    request.mode = match asked.uicc_or_me {
        UiccOrMe::GbaMe => Mode::Me,
        UiccOrMe::GbaU => Mode::Uicc,
    };
    request.wants_impi = asked.private_id_request == Some(true);
    request.gba_u_aware = asked.gba_u_aware == Some(true);
    request.gsids = gsids(&asked.gs_ids).map_err(problem)?;
    request.resync = resync;
    request.security_features = (!asked.security_features_request.is_empty()).then_some(features.as_bytes());
    let answer = |grant: &PushGrant| {
        still_known()?;
        let names = |joined: &str| joined.split(';').filter(|name| !name.is_empty()).map(Into::into).collect();
        Ok(InfoResponse {
            gba_push_info: Some(grant.gpi().into()),
            security_features_response: grant.security_features().map(names),
            ..granted(grant, unix_now() as i64, GbaType::Aka)?
        })
    };
    bsf.push(caller, &request, answer).await.map_err(problem)
}

pub(super) async fn bootstrapping_info(
    bsf: &Bsf,
    caller: &Caller<'_>,
    still_known: impl FnOnce() -> Result<(), Refusal>,
    asked: BootstrappingInfoRequest,
) -> Result<InfoResponse, Problem> {
    let naf_id = asked.naf_id.to_vec();
    let mut request = KeyRequest::new(asked.bt_id.as_bytes(), &naf_id);
    request.gba_u_aware = asked.gba_u_aware == Some(true);
    request.gsids = gsids(&asked.gs_ids).map_err(problem)?;
    let answer =
        |grant: &KeyGrant| still_known().and_then(|()| granted(grant, grant.created(), grant.gba_type().into()));
    bsf.bootstrap_info(caller, &request, answer).await.map_err(problem)
}

/// What the answers to both operations have in common.
fn granted(grant: &Grant, created: i64, gba_type: GbaType) -> Result<InfoResponse, Refusal> {
    Ok(InfoResponse {
        me_key_material: grant.me_key().expose().into(),
        uicc_key_material: grant.uicc_key().map(|key| key.expose().into()),
        key_expiry_time: Some(DateTime(grant.expiry())),
        bootstrapping_info_creation_time: Some(DateTime(created)),
        uss_list: UssListItem::list(grant.usses().map(UssList::entries).transpose()?.unwrap_or_default())?,
        gba_type: Some(gba_type),
        impi: grant.impi_for_naf().map(|impi| impi.as_str().into()),
        gba_push_info: None,
        security_features_response: None,
    })
}

fn gsids(asked: &[u32]) -> Result<Gsids, Refusal> {
    let mut gsids = Gsids::default();
    asked.iter().try_for_each(|gsid| gsids.insert(*gsid))?;
    Ok(gsids)
}

fn problem(refusal: Refusal) -> Problem {
    let detail = refusal.to_string();
    let (cause, param) = match refusal {
        Refusal::Invalid(invalid) => return incorrect(pointer(invalid.field), invalid.problem, &OPTIONAL_MEMBERS),
        Refusal::NotAuthorised(Denial::Fqdn) => (Cause::NotAuthorized, Some("/nafId/nafFqdn")),
        Refusal::NotAuthorised(Denial::Lifetime(_)) => (Cause::NotAuthorized, Some(pointer(Field::Lifetime))),
        Refusal::NotAuthorised(Denial::UiccNotCapable) => (Cause::NotAuthorized, Some("/uiccOrMe")),
        Refusal::NotAuthorised(_) => (Cause::NotAuthorized, None),
        Refusal::IdentityUnknown => (Cause::UserNotFound, Some(pointer(Field::UeId))),
        Refusal::UnknownBtid => (Cause::ContextNotFound, Some(pointer(Field::Btid))),
        Refusal::HssFailure | Refusal::UnusableVector(_) => (Cause::InboundServerError, None),
        Refusal::BadGuss(_) => (Cause::SystemFailure, None),
        Refusal::HssUnreachable => (Cause::TargetNfNotReachable, None),
        // Each is this node's own state and will pass, so the NAF is to try another node, or again.
        Refusal::Overloaded | Refusal::StoreUnreachable | Refusal::Unrecorded => (Cause::NfCongestion, None),
    };
    match param {
        Some(param) => Problem::at(cause, param, detail),
        None => Problem::new(cause, detail),
    }
}

fn pointer(field: Field) -> &'static str {
    match field {
        Field::UeId => "/ueId",
        Field::AppLabel => "/uiccAppLabel",
        Field::NafId => "/nafId",
        Field::Ptid => "/ptId",
        Field::Lifetime => "/requestedLifeTime",
        Field::Gsid => "/gsIds",
        Field::Resync => "/auts",
        Field::SecurityFeatures => "/securityFeaturesRequest",
        Field::Btid => "/btId",
    }
}
