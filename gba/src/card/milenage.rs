//! The Milenage functions (TS 35.206 §4.1) and their use for GSM (TS 55.205 §4).

use aes::Aes128Enc;
use aes::cipher::{BlockCipherEncrypt, KeyInit};

use super::{Sqn, Triplet, join, part, xor};
use crate::{Rand, Secret};

/// One subscriber's K and OPc.
#[derive(Debug, Clone)]
pub struct Milenage {
    k: Secret<16>,
    opc: Secret<16>,
}

fn encrypt(cipher: &Aes128Enc, block: u128) -> u128 {
    let mut block = block.to_be_bytes().into();
    cipher.encrypt_block(&mut block);
    u128::from_be_bytes(block.into())
}

impl Milenage {
    /// From K and OPc.
    pub fn new(k: &Secret<16>, opc: Secret<16>) -> Self {
        Self { k: k.clone(), opc }
    }

    /// From K and the operator's OP: OPc = OP ⊕ E_K(OP).
    pub fn from_op(k: &Secret<16>, op: &Secret<16>) -> Self {
        let op = u128::from_be_bytes(*op.expose());
        Self::new(k, Secret::new((op ^ encrypt(&Aes128Enc::new(k.expose().into()), op)).to_be_bytes()))
    }

    /// OPc.
    pub fn opc(&self) -> &Secret<16> {
        &self.opc
    }

    /// The functions for one challenge.
    pub(super) fn challenge(&self, rand: &Rand) -> Challenge {
        let cipher = Aes128Enc::new(self.k.expose().into());
        let opc = u128::from_be_bytes(*self.opc.expose());
        let temp = encrypt(&cipher, u128::from_be_bytes(*rand) ^ opc);
        Challenge { cipher, opc: self.opc.clone(), temp: Secret::new(temp.to_be_bytes()) }
    }

    /// What a SIM, or the HSS for it, computes: the conversions c2 and c3 of TS 33.102 §6.8.1.2.
    pub fn triplet(&self, rand: Rand) -> Triplet {
        let challenge = self.challenge(&rand);
        let res = challenge.f2();
        let keys = Secret::new(xor(*challenge.f3().expose(), *challenge.f4().expose()));
        Triplet {
            rand,
            sres: Secret::new(xor(part(res.expose(), 0), part(res.expose(), 4))),
            kc: Secret::new(xor(part(keys.expose(), 0), part(keys.expose(), 8))),
        }
    }
}

/// Milenage with K, OPc and RAND fixed.
pub(super) struct Challenge {
    cipher: Aes128Enc,
    opc: Secret<16>,
    temp: Secret<16>,
}

impl Challenge {
    /// E_K(rot(input ⊕ OPc, r) ⊕ c) ⊕ OPc.
    fn out(&self, input: &[u8; 16], r: u32, c: u128) -> [u8; 16] {
        let opc = u128::from_be_bytes(*self.opc.expose());
        (encrypt(&self.cipher, (u128::from_be_bytes(*input) ^ opc).rotate_left(r) ^ c) ^ opc).to_be_bytes()
    }

    fn out1(&self, sqn: Sqn, amf: [u8; 2]) -> [u8; 16] {
        let sqn = sqn.octets();
        self.out(&join(&[&sqn, &amf, &sqn, &amf]), 64, u128::from_be_bytes(*self.temp.expose()))
    }

    /// MAC-A.
    pub(super) fn f1(&self, sqn: Sqn, amf: [u8; 2]) -> Secret<8> {
        Secret::new(part(&self.out1(sqn, amf), 0))
    }

    /// MAC-S.
    pub(super) fn f1_star(&self, sqn: Sqn, amf: [u8; 2]) -> Secret<8> {
        Secret::new(part(&self.out1(sqn, amf), 8))
    }

    /// RES.
    pub(super) fn f2(&self) -> Secret<8> {
        Secret::new(part(&self.out(self.temp.expose(), 0, 1), 8))
    }

    /// CK.
    pub(super) fn f3(&self) -> Secret<16> {
        Secret::new(self.out(self.temp.expose(), 32, 2))
    }

    /// IK.
    pub(super) fn f4(&self) -> Secret<16> {
        Secret::new(self.out(self.temp.expose(), 64, 4))
    }

    /// AK.
    pub(super) fn f5(&self) -> [u8; 6] {
        part(&self.out(self.temp.expose(), 0, 1), 0)
    }

    /// AK for resynchronisation.
    pub(super) fn f5_star(&self) -> [u8; 6] {
        part(&self.out(self.temp.expose(), 96, 8), 0)
    }

    /// AUTS = SQN_MS ⊕ AK ‖ MAC-S, with an AMF of zeros (TS 33.102 §6.3.3).
    pub(super) fn auts(&self, sqn: Sqn) -> [u8; 14] {
        join(&[&xor(sqn.octets(), self.f5_star()), self.f1_star(sqn, [0; 2]).expose()])
    }
}
