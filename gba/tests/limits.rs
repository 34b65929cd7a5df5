//! What is bounded or wiped without a caller's asking.

use bsf_gba::*;

#[test]
fn the_ue_keeps_its_latest_256_security_associations() {
    const NOW: i64 = 1_800_000_000;
    let milenage = Milenage::new(&Secret::new([1; 16]), Secret::new([2; 16]));
    let mut centre = AuthenticationCentre::new(milenage.clone(), Sqn::default(), [0; 2]);
    let mut ue = Ue::new(UiccApplication::usim("", Impi::new("a@b").unwrap(), Usim::new(milenage)));
    let mut policy = NafPolicy::new("naf".parse().unwrap());
    (policy.fqdns, policy.push) = (["naf".parse().unwrap()].into_iter().collect(), true);
    for number in 0..257u128 {
        let ptid = number.to_string();
        let request = PushRequest::new(b"a@b", b"naf\x01\0\0\0\x05", ptid.as_bytes(), NOW + 60);
        let push = authorise(request, Some(&policy), &PushSettings::default(), NOW).unwrap();
        ue.receive(push.complete(centre.quintet(number.to_be_bytes()).into(), None, None).unwrap().gpi(), NOW).unwrap();
    }
    assert_eq!(ue.sas().count(), 256);
    assert!(ue.sas().all(|sa| sa.content.ptid.as_str() != "0"));
}

/// Both depend on a feature of their crates, without which this does not compile.
#[test]
fn the_keyed_states_of_hmac_and_aes_wipe_themselves() {
    fn is_wiped<T: zeroize::ZeroizeOnDrop>() -> bool {
        std::mem::needs_drop::<T>()
    }
    assert!(is_wiped::<sha2::Sha256>() && is_wiped::<aes::Aes128Enc>());
}
