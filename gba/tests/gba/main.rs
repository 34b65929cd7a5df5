//! Tests of the crate through its public interface.

/// Struct update syntax, which a `non_exhaustive` type lacks outside its crate.
macro_rules! with {
    ($base:expr, $($field:ident = $value:expr),+) => {{
        let mut changed = $base;
        $(changed.$field = $value;)+
        changed
    }};
}

mod guss;
mod policy;
mod properties;
mod push;
mod ue;
mod vectors;

use bsf_gba::*;

const NOW: i64 = 1_799_990_000;
const IMPI: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
const NAF_ID: &[u8] = b"push.home.example\x01\0\0\0\x05";
const GBA_U_CARD: &[u8] = b"<guss><bsfInfo><uiccType>GBA_U</uiccType></bsfInfo></guss>";

fn milenage() -> Milenage {
    Milenage::new(&Secret::new([1; 16]), Secret::new([2; 16]))
}

fn centre() -> AuthenticationCentre {
    AuthenticationCentre::new(milenage(), Sqn::default(), [0; 2])
}

fn handset() -> Ue {
    Ue::new(UiccApplication::usim("USIM", Impi::new(IMPI).unwrap(), Usim::new(milenage())))
}

fn naf_policy() -> NafPolicy {
    let mut policy = NafPolicy::new("naf.home.example".parse().unwrap());
    policy.fqdns.insert("*.home.example".parse().unwrap());
    policy.push = true;
    policy.group = Some("home".into());
    policy.gsids = vec![1, 4];
    policy
}

fn request() -> PushRequest<'static> {
    PushRequest::new(IMPI.as_bytes(), NAF_ID, b"ptid-1", NOW + 3600)
}

fn gsids(numbers: &[u32]) -> Gsids {
    let mut gsids = Gsids::default();
    numbers.iter().for_each(|gsid| gsids.insert(*gsid).unwrap());
    gsids
}

/// A whole push, with the first vector of [`centre`].
fn push(request: PushRequest<'_>, policy: &NafPolicy, guss: Option<&[u8]>) -> Result<PushGrant, Refusal> {
    let push = authorise(request, Some(policy), &PushSettings::default(), NOW)?;
    push.complete(centre().quintet([3; 16]).into(), Some(IMPI.as_bytes()), guss)
}

/// What [`naf_policy`] gets of this GUSS when it asks for these services.
fn released(guss: &[u8], asked: &[u32]) -> Result<Option<UssList>, GussError> {
    Ok(naf_policy().release_usses(Some(&Guss::parse(guss)?), &gsids(asked)).unwrap())
}
