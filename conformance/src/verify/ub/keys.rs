//! The keys on Zn, against the bootstraps on Ub.

use std::time::Duration;

use diameter::{Message, ResultCode};
use dictionaries::gba::{self as avp, experimental_result_code::TRANSACTION_IDENTIFIER_INVALID};

use super::{Bootstrap, Bootstraps};
use crate::value::Value;
use crate::verify::grant::require;
use crate::verify::vectors::Vectors;
use crate::verify::{Finding, Role, Verdict, btid_rand, data, number, spelling, time};

impl Bootstraps {
    fn named_in(&mut self, request: &Message) -> Option<&Bootstrap> {
        let btid = str::from_utf8(data(request, avp::TRANSACTION_IDENTIFIER)?).ok()?;
        self.by_btid.get_mut(&btid.to_owned()).map(|bootstrap| &**bootstrap)
    }

    /// Checks a successful BIA. None if Ub does not tell which vector is behind it.
    pub(crate) fn key(
        &mut self,
        request: &Message,
        answer: &Message,
        vectors: &mut Vectors,
        verdict: &mut Verdict,
    ) -> Option<()> {
        let Some(Bootstrap { frame, rand, gba_u, impi, expiry }) = self.named_in(request) else {
            let seen = vectors.get(&btid_rand(request)?).filter(|seen| !seen.is_confirmed)?;
            let unearned = |words| Finding::at(avp::ME_KEY_MATERIAL, format_args!("it is of a bootstrap that {words}"));
            match (seen.refused, seen.challenged) {
                (Some(frame), _) => verdict.fault(Role::Bsf, unearned(format!("was refused in frame {frame}"))),
                (_, Some(frame)) => {
                    verdict.warn(Role::Bsf, Err(unearned(format!("was not seen to end after frame {frame}"))))
                }
                _ => {}
            }
            return None;
        };
        if let Some((told, expiry)) = time(answer, avp::KEY_EXPIRY_TIME).zip(*expiry) {
            let (naf, handset) = (Value::Time(told), Value::Time(expiry));
            let words = format_args!("it is {naf}, but the handset was told {handset} in frame {frame}");
            verdict.require(Role::Bsf, require(told <= expiry, avp::KEY_EXPIRY_TIME, words));
        }
        let is_aware = number(request, avp::GBA_U_AWARENESS_INDICATOR) == Some(avp::gba_u_awareness_indicator::YES);
        let internal = |words| Finding::at(avp::UICC_KEY_MATERIAL, format_args!("{words} (frame {frame})"));
        match (answer.find(avp::UICC_KEY_MATERIAL), gba_u) {
            (Some(_), Some(false)) => verdict.fault(Role::Bsf, internal("it was sent, but the bootstrap was GBA_ME")),
            (None, Some(true)) if is_aware => {
                verdict.warn(
                    Role::Bsf,
                    Err(internal("it is missing, though the NAF is aware and the bootstrap was GBA_U")),
                );
            }
            _ => {}
        }
        vectors.get(rand)?.vector.check_keys(impi.as_ref(), request, answer, &mut verdict.findings)
    }

    /// A BSF may lose a bootstrap, as in a restart, but a lab wants to know.
    pub(crate) fn no_key(
        &mut self,
        request: &Message,
        answer: &Message,
        now: Option<Duration>,
        vectors: &mut Vectors,
    ) -> Option<Finding> {
        answer
            .result()
            .filter(|result| *result == ResultCode::experimental(avp::VENDOR, TRANSACTION_IDENTIFIER_INVALID))?;
        let Bootstrap { frame, rand, impi, expiry, .. } = self.named_in(request)?;
        let is_latest = vectors.latest_for(&spelling(impi.as_ref()?.as_bytes())) == Some(*rand);
        (is_latest && now?.as_secs().cast_signed() < (*expiry)?).then(|| {
            let words =
                format_args!("the B-TID of frame {frame} is unknown, though it is the latest and has not expired");
            Finding::at(dictionaries::base::EXPERIMENTAL_RESULT, words)
        })
    }
}
