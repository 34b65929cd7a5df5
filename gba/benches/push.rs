//! The cost of a push and of its parts: `cargo bench -p bsf-gba`.

use std::hint::black_box;

use bsf_gba::*;
use criterion::Criterion;

const NOW: i64 = 1_800_000_000;
const IMPI: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
const NAF_ID: &[u8] = b"push.home.example\x01\0\0\0\x05";

/// A GUSS of about 470 octets with two USSs.
fn guss() -> String {
    let uss = |gsid, uid: &str, flags| Uss { gsid, gs_type: gsid, uids: vec![uid.into()], flags, ..Uss::default() };
    let usses = vec![uss(1, "tel:+15550100001", vec![1]), uss(4, "sip:alice@home.example", vec![])];
    GussSettings { uicc_type: Some(UiccType::Gba), lifetime: Some(86_400), usses, ..Default::default() }.to_xml(IMPI)
}

fn policies(count: usize) -> Policies {
    let mut policies = Policies::default();
    for number in 0..count {
        let mut policy = NafPolicy::new(format!("naf{number}.home.example").parse().unwrap());
        policy.fqdns.insert("push.home.example".parse().unwrap());
        (policy.push, policy.gsids) = (true, vec![1]);
        policies.insert(policy).unwrap();
    }
    policies
}

/// All that the crate does for one request, from the octets that an adapter finds in its messages.
#[inline(never)]
fn whole_push(policies: &Policies, guss: Option<&[u8]>) -> PushGrant {
    let mut request = PushRequest::new(black_box(IMPI.as_bytes()), black_box(NAF_ID), b"ptid-123456", NOW + 3600);
    request.app_label = b"USIM";
    request.gsids.insert_digits(black_box(b"1")).unwrap();
    let policy = policies.get(black_box("naf0.home.example"));
    let push = authorise(black_box(request), policy, &PushSettings::default(), NOW).unwrap();
    let vector = AkaVector::from_challenge(black_box(&[1; 32]), &[2; 8], black_box(&[3; 16]), &[4; 16]).unwrap();
    push.complete(Vector::Aka(vector), None, black_box(guss)).unwrap()
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let (guss, few, many) = (guss(), policies(1), policies(100_000));
    let ks = Ks::new(&Secret::new([3; 16]), &Secret::new([4; 16]));
    let (impi, naf_id) = (Impi::new(IMPI).unwrap(), NafId::parse(NAF_ID).unwrap());
    let keys = || Derivation::gba_me(black_box(&ks), &[1; 16], &impi);
    let grant = whole_push(&few, None);

    criterion.bench_function("kdf/ks_naf", |bench| bench.iter(|| keys().naf_key(&naf_id)));
    criterion
        .bench_function("gpi/open", |bench| bench.iter(|| Gpi::parse(grant.gpi()).unwrap().open(&keys()).unwrap()));
    criterion.bench_function("guss/parse", |bench| bench.iter(|| Guss::parse(black_box(guss.as_bytes())).unwrap()));
    let prefixed = guss.replace('<', "<g:").replace("<g:/", "</g:").replace("<g:?", "<?").replace("xmlns", "xmlns:g");
    criterion
        .bench_function("guss/prefixed", |bench| bench.iter(|| Guss::parse(black_box(prefixed.as_bytes())).unwrap()));
    criterion.bench_function("push/without_guss", |bench| bench.iter(|| whole_push(&few, None)));
    criterion.bench_function("push/whole", |bench| bench.iter(|| whole_push(&few, Some(guss.as_bytes()))));
    criterion.bench_function("push/100000_policies", |bench| bench.iter(|| whole_push(&many, Some(guss.as_bytes()))));
    criterion.final_summary();
}
