//! TS 33.223 §5.1.3.

use super::*;

fn refusal(request: PushRequest<'_>) -> Refusal {
    authorise(request, Some(&naf_policy()), &PushSettings::default(), NOW).unwrap_err()
}

#[test]
fn rights_are_checked_before_the_hss_is_asked() {
    let settings = PushSettings::default();
    assert_eq!(authorise(request(), None, &settings, NOW).unwrap_err(), Denial::NoPolicy.into());
    let mut policy = naf_policy();
    policy.push = false;
    assert_eq!(authorise(request(), Some(&policy), &settings, NOW).unwrap_err(), Denial::Push.into());
    assert_eq!(refusal(with!(request(), naf_id = b"push.other.example\x01\0\0\0\x05")), Denial::Fqdn.into());
}

#[test]
fn a_lifetime_may_reach_the_maximum() {
    let week = 7 * 86_400;
    let grant = push(with!(request(), expiry = NOW + week), &naf_policy(), None).unwrap();
    assert_eq!(grant.expiry(), NOW + week);
    for expiry in [NOW + week + 1, i64::MAX] {
        assert_eq!(refusal(with!(request(), expiry = expiry)), Denial::Lifetime(week as u64).into());
    }
}

#[test]
fn invalid_values_name_their_field() {
    let long = [b'a'; 1025];
    for (field, request) in [
        (Field::NafId, with!(request(), naf_id = b"\x01\0")),
        (Field::NafId, with!(request(), naf_id = b"\x01\0\0\0\x05")),
        (Field::NafId, with!(request(), naf_id = b"\xff.home.example\x01\0\0\0\x05")),
        (Field::NafId, with!(request(), naf_id = &long[..256])),
        (Field::Ptid, with!(request(), ptid = &long[..256])),
        (Field::Ptid, with!(request(), ptid = b"\xff")),
        (Field::AppLabel, with!(request(), app_label = &long[..256])),
        (Field::Lifetime, with!(request(), expiry = NOW)),
        (Field::Lifetime, with!(request(), expiry = i64::MIN)),
        (Field::UeId, with!(request(), ue_id = b"")),
        (Field::UeId, with!(request(), ue_id = &long)),
        (Field::UeId, with!(request(), ue_id = b"a\nb", ue_id_type = UeIdType::Public)),
        (Field::SecurityFeatures, with!(request(), security_features = Some(&long))),
    ] {
        assert!(matches!(refusal(request), Refusal::Invalid(invalid) if invalid.field == field), "{field}");
    }
    assert_eq!(Resync::parse(&long[..29]).unwrap_err().field, Field::Resync);
}

#[test]
fn gba_u_needs_a_capable_card_and_its_inner_key_an_aware_naf() {
    let policy = naf_policy();
    let ask = |mode, gba_u_aware, guss| push(with!(request(), mode = mode, gba_u_aware = gba_u_aware), &policy, guss);
    for guss in [None, Some(&b"<guss/>"[..])] {
        assert_eq!(ask(Mode::Uicc, true, guss).unwrap_err(), Denial::UiccNotCapable.into());
    }
    for (mode, aware, inner_key) in [(Mode::Uicc, true, true), (Mode::Uicc, false, false), (Mode::Me, true, false)] {
        let grant = ask(mode, aware, Some(GBA_U_CARD)).unwrap();
        assert_eq!((grant.uicc_key().is_some(), grant.invalidates_ks()), (inner_key, mode == Mode::Uicc));
    }
}

#[test]
fn the_impi_goes_out_only_if_asked_for_by_public_identity_and_allowed() {
    for case in 0..8 {
        let [public, wants_impi, allowed] = [1, 2, 4].map(|bit| case & bit != 0);
        let mut policy = naf_policy();
        policy.send_impi = allowed;
        let mut request = with!(request(), wants_impi = wants_impi);
        if public {
            (request.ue_id, request.ue_id_type) = (b"tel:+15550100001", UeIdType::Public);
        }
        let grant = push(request, &policy, None).unwrap();
        assert_eq!(grant.impi_for_naf().map(Impi::as_str), (case == 7).then_some(IMPI));
        assert_eq!(&handset().receive(grant.gpi(), NOW).unwrap().ks_naf, grant.me_key());
    }
}

#[test]
fn a_bad_answer_of_the_hss_gives_no_key() {
    let policy = naf_policy();
    let public = with!(request(), ue_id_type = UeIdType::Public);
    let complete = |vector, impi, guss| {
        let push = authorise(public.clone(), Some(&policy), &PushSettings::default(), NOW).unwrap();
        push.complete(vector, impi, guss).unwrap_err()
    };
    let (quintet, impi) = (|| centre().quintet([3; 16]).into(), Some(IMPI.as_bytes()));
    assert!(matches!(complete(quintet(), None, None), Refusal::UnusableVector(_)));
    assert!(matches!(complete(quintet(), Some(b""), None), Refusal::UnusableVector(_)));
    assert!(matches!(complete(quintet(), impi, Some(b"<guss>")), Refusal::BadGuss(_)));
    assert_eq!(complete(milenage().triplet([3; 16]).into(), impi, None), Denial::PushNeedsAka.into());
    for lengths in [[31, 8, 16, 16], [32, 3, 16, 16], [32, 17, 16, 16], [32, 8, 15, 16], [32, 8, 16, 17]] {
        let [challenge, xres, ck, ik] = lengths.map(|length| vec![0; length]);
        assert!(AkaVector::from_challenge(&challenge, &xres, &ck, &ik).is_err());
    }
}

#[test]
fn a_required_uss_must_be_there_for_the_nafs_group() {
    let guss = br#"<guss><ussList><uss id="4"/><uss id="9" nafGroup="visited"/></ussList></guss>"#;
    let mut policy = naf_policy();
    policy.require_gsids = vec![4];
    assert!(push(request(), &policy, Some(guss)).unwrap().usses().is_none());
    assert_eq!(push(request(), &policy, None).unwrap_err(), Denial::RequiredUss.into());
    policy.require_gsids.push(9);
    assert_eq!(push(request(), &policy, Some(guss)).unwrap_err(), Denial::RequiredUss.into());
}

#[test]
fn security_features_are_those_on_both_lists() {
    let guss =
        b"<guss><bsfInfo><Extension><securityFeatures>GPL_U; B;C;B</securityFeatures></Extension></bsfInfo></guss>";
    let answer = |asked: Option<&str>, guss| {
        let request = with!(request(), security_features = asked.map(str::as_bytes));
        push(request, &naf_policy(), guss).unwrap().security_features().map(str::to_owned)
    };
    assert_eq!(answer(Some("B;GPL;GPL_U"), Some(guss)).unwrap(), "GPL_U;B");
    assert_eq!(answer(Some("GPL_U"), None).unwrap(), "");
    assert_eq!(answer(None, Some(guss)), None);
}

#[test]
fn debug_shows_no_key_or_identity() {
    let grant = push(request(), &naf_policy(), None).unwrap();
    let quintet = centre().quintet([3; 16]);
    let hidden = [&grant.me_key().expose()[..4], &quintet.ck.expose()[..4]].map(|octets| format!("{octets:?}"));
    let shown = format!("{grant:?} {quintet:?} {:?}", Vector::from(quintet.clone()));
    assert!(!shown.contains("00101") && hidden.iter().all(|key| !shown.contains(key.trim_matches(['[', ']']))));
}
