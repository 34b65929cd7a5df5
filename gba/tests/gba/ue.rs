//! TS 33.223 §5.1.4.

use super::*;

/// The next GPI from this HSS.
fn gpi(centre: &mut AuthenticationCentre, rand: u8, label: &str, mode: Mode) -> Vec<u8> {
    let (policy, request) = (naf_policy(), with!(request(), app_label = label.as_bytes(), mode = mode));
    let push = authorise(request, Some(&policy), &PushSettings::default(), NOW).unwrap();
    push.complete(centre.quintet([rand; 16]).into(), None, Some(GBA_U_CARD)).unwrap().gpi().to_vec()
}

fn damaged(gpi: &[u8]) -> Vec<u8> {
    let mut copy = gpi.to_vec();
    copy[45] ^= 1;
    copy
}

#[test]
fn the_label_picks_the_application() {
    let (mut centre, mut ue) = (centre(), handset());
    ue.install(UiccApplication::isim("ISIM", Impi::new(IMPI).unwrap(), Usim::new(milenage())));
    ue.install(UiccApplication::usim("Spare", Impi::new(IMPI).unwrap(), Usim::new(milenage())));
    let mut receive =
        |rand, label| ue.receive(&gpi(&mut centre, rand, label, Mode::Me), NOW).map(|sa| sa.label.clone());
    assert_eq!(receive(1, "").unwrap(), b"USIM");
    assert_eq!(receive(2, "ISIM").unwrap(), b"ISIM");
    assert_eq!(receive(3, "Spare"), Err(UeError::InactiveUsim));
    assert_eq!(receive(4, "Other"), Err(UeError::UnknownApplication));
}

#[test]
fn a_repeated_gpi_is_dropped_and_after_expiry_the_card_refuses_it() {
    let (gpi, mut ue) = (gpi(&mut centre(), 1, "", Mode::Me), handset());
    assert_eq!(ue.receive(&gpi, NOW).unwrap().downlink_id(), "AQEBAQEBAQEBAQEBAQEBAQ==@naf");
    assert_eq!(ue.receive(&gpi, NOW).unwrap_err(), UeError::Duplicate);
    assert_eq!(ue.sas().count(), 1);
    assert!(matches!(ue.receive(&gpi, NOW + 3600), Err(UeError::Card(AkaFailure::Synchronisation(_)))));
    assert_eq!(ue.sas().count(), 0);
}

#[test]
fn a_sound_copy_completes_an_incomplete_sa() {
    for mode in [Mode::Me, Mode::Uicc] {
        let (gpi, mut ue) = (gpi(&mut centre(), 1, "", mode), handset());
        for _ in 0..2 {
            assert_eq!(ue.receive(&damaged(&gpi), NOW).unwrap_err(), GpiError::Mac.into());
        }
        assert_eq!(ue.receive(&gpi, NOW).unwrap().ks_int_naf.is_some(), mode == Mode::Uicc);
    }
}

#[test]
fn a_card_holds_one_gba_u_ks() {
    let (mut centre, mut ue) = (centre(), handset());
    let [first, second] = [1, 2].map(|rand| gpi(&mut centre, rand, "", Mode::Uicc));
    ue.receive(&damaged(&first), NOW).unwrap_err();
    ue.receive(&second, NOW).unwrap();
    assert!(matches!(ue.receive(&first, NOW), Err(UeError::Card(AkaFailure::Synchronisation(_)))));
}

#[test]
fn another_version_is_dropped_before_the_card_sees_it() {
    let (mut gpi, mut ue) = (gpi(&mut centre(), 1, "", Mode::Me), handset());
    gpi[0] = 0x20;
    assert_eq!(ue.receive(&gpi, NOW).unwrap_err(), GpiError::Version(2).into());
    gpi[0] = 0x1e;
    assert_eq!(Gpi::parse(&gpi).unwrap().mode(), Mode::Me);
    gpi[0] = 0x10;
    ue.receive(&gpi, NOW).unwrap();
}

#[test]
fn a_plain_card_refuses_gba_u_and_a_user_may_refuse_a_naf() {
    let mut plain = UiccApplication::usim("USIM", Impi::new(IMPI).unwrap(), Usim::new(milenage()));
    plain.gba_u = false;
    let (mut centre, mut ue) = (centre(), Ue::new(plain));
    assert_eq!(ue.receive(&gpi(&mut centre, 1, "", Mode::Uicc), NOW).unwrap_err(), UeError::NotCapable);
    ue.accept_only(NameSet::from_iter(["bank.example".parse().unwrap()]));
    assert_eq!(ue.receive(&gpi(&mut centre, 2, "", Mode::Me), NOW).unwrap_err(), UeError::NafNotAccepted);
}
