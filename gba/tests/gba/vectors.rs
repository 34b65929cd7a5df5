//! Values computed elsewhere. Each file names its source.

use serde_json::Value;

use super::*;

fn octets(value: &Value) -> Vec<u8> {
    hex::decode(value.as_str().unwrap()).unwrap()
}

fn secret<const N: usize>(value: &Value) -> Secret<N> {
    Secret::from_slice(&octets(value)).unwrap()
}

#[test]
fn ks_naf() {
    let file: Value = serde_json::from_str(include_str!("../vectors/kdf.json")).unwrap();
    let cases = file["ks_naf"].as_array().unwrap();
    assert_eq!(cases.len(), 3);
    for case in cases {
        let ks = Ks::new(&secret(&case["ck"]), &secret(&case["ik"]));
        let impi = Impi::new(case["impi"].as_str().unwrap()).unwrap();
        let keys = Derivation::gba_me(&ks, secret(&case["rand"]).expose(), &impi);
        assert_eq!(keys.naf_key(&NafId::parse(&octets(&case["naf_id"])).unwrap()), secret(&case["ks_naf"]));
    }
}

#[test]
fn gpis_are_made_and_opened_octet_for_octet() {
    let file: Value = serde_json::from_str(include_str!("../vectors/gpi.json")).unwrap();
    let cases = file["cases"].as_array().unwrap();
    assert_eq!(cases.len(), 5);
    let policy = naf_policy();
    for case in cases {
        let name = case["case"].as_str().unwrap();
        let mode = if name.contains("GBA_U") { Mode::Uicc } else { Mode::Me };
        let mask = MacMask::from_indication(name.contains("SHA-256").then_some(1));
        let lengths = if name.contains("in clear") { GpiLengths::Clear } else { GpiLengths::Encrypted };
        let expiry = case["expiry_unix"].as_i64().unwrap();
        let keys = (secret(&case["ks_naf"]), case.get("ks_int_naf").map(secret));

        let [rand, autn, ck, ik] = ["rand", "autn", "ck", "ik"].map(|part| octets(&case[part]));
        let vector = AkaVector::new(&rand, &autn, &[0; 8], &ck, &ik).unwrap().with_mask(mask);
        let request = with!(request(), app_label = b"USIM", mode = mode, gba_u_aware = true, expiry = expiry);
        let push = authorise(request, Some(&policy), &with!(PushSettings::default(), lengths = lengths), NOW).unwrap();
        let grant = push.complete(Vector::Aka(vector), None, Some(GBA_U_CARD)).unwrap();
        assert_eq!(grant.gpi(), octets(&case["gpi"]), "{name}");
        assert_eq!((grant.me_key().clone(), grant.uicc_key().cloned()), keys, "{name}");

        let card = Usim::new(Milenage::new(&secret(&file["k"]), secret(&file["opc"])));
        let mut ue = Ue::new(UiccApplication::usim("USIM", Impi::new(IMPI).unwrap(), card));
        let sa = ue.receive(&octets(&case["gpi"]), NOW).unwrap();
        assert_eq!((sa.ks_naf.clone(), sa.ks_int_naf.clone()), keys, "{name}");
        assert_eq!((sa.content.ptid.as_str(), sa.content.expiry, sa.content.lengths), ("ptid-1", expiry, lengths));
        assert_eq!((sa.sqn.get(), sa.mask), (32, (mode == Mode::Uicc).then_some(mask)));
    }
}
