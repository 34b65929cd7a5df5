//! The GPI. Each input is given its right MAC, so that the encrypted part is read too.
#![no_main]

use gba::{Derivation, Gpi, GpiContent, GpiError, Impi, Ks, Milenage, Secret, Ue, UiccApplication, Usim};
use hmac::{Hmac, KeyInit, Mac};

/// TS 35.208 test set 1, as in the seeds.
const K: u128 = 0x465b5ce8_b199b49f_aa5f0a2e_e238a6bc;
const OPC: u128 = 0xcd63cb71_954a9f4e_48a5994e_37a02baf;
const CK: u128 = 0xb40ba9a3_c58b2a05_bbf0d987_b21bf8cb;
const IK: u128 = 0xf769bcd7_51044604_12767271_1c6d3441;
const IMPI: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let Ok(gpi) = Gpi::parse(octets) else { return };
    assert_fields_tile(&gpi, None, octets);

    let (impi, secret) = (Impi::new(IMPI).unwrap(), |key: u128| Secret::new(key.to_be_bytes()));
    let octets = with_right_mac(octets, gpi.rand());
    let gpi = Gpi::parse(&octets).unwrap();
    match gpi.open(&Derivation::gba_me(&Ks::new(&secret(CK), &secret(IK)), gpi.rand(), &impi)) {
        Ok(content) => assert_fields_tile(&gpi, Some(&content), &octets),
        Err(error) => assert_eq!(error, GpiError::Content),
    }
    let card = Usim::new(Milenage::new(&secret(K), secret(OPC)));
    let _ = Ue::new(UiccApplication::usim("USIM", impi, card)).receive(&octets, 1_799_990_000);
});

fn assert_fields_tile(gpi: &Gpi<'_>, content: Option<&GpiContent<'_>>, octets: &[u8]) {
    assert_eq!(gpi.fields(content).iter().map(|field| field.octets).collect::<Vec<_>>().concat(), octets);
}

/// TS 33.223 §5.3.2 and §5.3.3.
fn with_right_mac(gpi: &[u8], rand: &[u8]) -> Vec<u8> {
    let hmac = |key: &[u8], data: &[u8]| {
        Hmac::<sha2::Sha256>::new_from_slice(key).unwrap().chain_update(data).finalize().into_bytes()
    };
    let mut input = vec![1];
    for parameter in [b"gba-me", rand, IMPI.as_bytes(), b"GPI_integrity"] {
        input.extend([parameter, &(parameter.len() as u16).to_be_bytes()].concat());
    }
    let key = hmac([CK, IK].map(u128::to_be_bytes).as_flattened(), &input);
    let body = &gpi[..gpi.len() - 4];
    [body, &hmac(&key[16..], &[body, &[0; 4]].concat())[..4]].concat()
}
