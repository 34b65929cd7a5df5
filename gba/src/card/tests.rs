use serde_json::Value;

use super::*;
use crate::{Resync, Secret};

fn sets(kind: &str) -> Vec<Value> {
    let file: Value = serde_json::from_str(include_str!("../../tests/vectors/milenage.json")).unwrap();
    let sets = file[kind].as_array().unwrap().clone();
    assert!(!sets.is_empty());
    sets
}

fn octets<const N: usize>(value: &Value) -> [u8; N] {
    hex::decode(value.as_str().unwrap()).unwrap().try_into().unwrap()
}

#[test]
fn milenage_reproduces_ts_35_208() {
    for set in sets("umts") {
        let milenage = Milenage::from_op(&Secret::new(octets(&set["k"])), &Secret::new(octets(&set["op"])));
        assert_eq!(milenage.opc().expose(), &octets(&set["opc"]));
        let challenge = milenage.challenge(&octets(&set["rand"]));
        let (sqn, amf) = (Sqn::from_octets(octets(&set["sqn"])), octets(&set["amf"]));
        assert_eq!(challenge.f1(sqn, amf).expose(), &octets(&set["f1"]));
        assert_eq!(challenge.f1_star(sqn, amf).expose(), &octets(&set["f1star"]));
        assert_eq!(challenge.f2().expose(), &octets(&set["f2"]));
        assert_eq!(challenge.f3().expose(), &octets(&set["f3"]));
        assert_eq!(challenge.f4().expose(), &octets(&set["f4"]));
        assert_eq!(challenge.f5(), octets(&set["f5"]));
        assert_eq!(challenge.f5_star(), octets(&set["f5star"]));
    }
}

#[test]
fn triplets_reproduce_ts_55_205() {
    for set in sets("gsm") {
        let milenage = Milenage::new(&Secret::new(octets(&set["ki"])), Secret::new(octets(&set["opc"])));
        let triplet = milenage.triplet(octets(&set["rand"]));
        assert_eq!((triplet.sres.expose(), triplet.kc.expose()), (&octets(&set["sres1"]), &octets(&set["kc"])));
        // The other derivation of SRES is the first half of RES.
        assert_eq!(milenage.challenge(&triplet.rand).f2().expose()[..4], octets::<4>(&set["sres2"]));
    }
}

fn pair(centre: u64, card: u64) -> (AuthenticationCentre, Usim) {
    let milenage = Milenage::new(&Secret::new([1; 16]), Secret::new([2; 16]));
    (AuthenticationCentre::new(milenage.clone(), Sqn(centre), [0x80, 0]), Usim::with_sqn(milenage, Sqn(card)))
}

fn refusal(card: &mut Usim, vector: &Quintet) -> Resync {
    match card.authenticate(&vector.rand, &vector.autn) {
        Err(AkaFailure::Synchronisation(resync)) => resync,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_card_takes_each_vector_once_in_any_order() {
    let (mut centre, mut card) = pair(0, 0);
    let vectors: Vec<_> = (0..32).map(|n| centre.quintet([n; 16])).collect();
    for vector in vectors.iter().rev() {
        assert_eq!(card.authenticate(&vector.rand, &vector.autn).unwrap().res, vector.xres);
        refusal(&mut card, vector);
    }
}

#[test]
fn a_damaged_challenge_is_a_mac_failure_and_uses_nothing_up() {
    let (mut centre, mut card) = pair(0, 0);
    let vector = centre.quintet([3; 16]);
    for at in 0..16 {
        let mut autn = vector.autn;
        autn[at] ^= 1;
        assert_eq!(card.authenticate(&vector.rand, &autn).unwrap_err(), AkaFailure::Mac);
    }
    assert_eq!(card.authenticate_gba_u(&vector.rand, &vector.autn).unwrap_err(), AkaFailure::Mac);
    card.authenticate(&vector.rand, &vector.autn).unwrap();
}

#[test]
fn resynchronisation_catches_up_from_behind_and_from_far_ahead() {
    for (centre, card) in [(0, 4096), (4000, 4095), (1 << 40, 4096)] {
        let (mut centre, mut card) = pair(centre, card);
        let resync = refusal(&mut card, &centre.quintet([3; 16]));
        assert_eq!(centre.resynchronise(&Resync { rand: [4; 16], ..resync }), Err(WrongAuts));
        // The second time it is a replay, which must not turn the counter back.
        for n in 5..7 {
            centre.resynchronise(&resync).unwrap();
            let vector = centre.quintet([n; 16]);
            card.authenticate(&vector.rand, &vector.autn).unwrap();
        }
    }
}
