//! One key from a bootstrap, from the NAF's request to its release (TS 33.220 §4.5.3).

use gba::Refusal;
use gba::ub::{AuthorisedKey, KeyGrant, KeyRequest};
use meter::unix_now;

use super::{Bsf, Caller, Rules};
use crate::nafs::Naf;

impl Bsf {
    /// Serves a NAF that has a B-TID. `answer` makes what the adapter will send. It may still refuse, so it runs before
    /// the key is recorded.
    pub async fn bootstrap_info<T>(
        &self,
        caller: &Caller<'_>,
        request: &KeyRequest<'_>,
        answer: impl FnOnce(&KeyGrant) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        self.grant_key(caller, request, answer).await.inspect_err(|refusal| caller.log(refusal))
    }

    async fn grant_key<T>(
        &self,
        caller: &Caller<'_>,
        request: &KeyRequest<'_>,
        answer: impl FnOnce(&KeyGrant) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let rules = self.rules.load_full();
        let (naf, asked) = rules.authorise_key(caller, request)?;
        if caller.pays_for_misses {
            naf.admit()?;
        }
        let bootstrap = self.bootstraps.find(asked.btid()).await?.ok_or(Refusal::UnknownBtid)?;

        // A reload while the store was thinking holds for this request too.
        let rules = self.rules.load();
        let (_, asked) = rules.authorise_key(caller, request)?;
        let grant = asked.release(bootstrap, unix_now() as i64)?;
        let answer = answer(&grant)?;
        if !caller.pays_for_misses {
            naf.admit()?;
        }
        rules.audit(caller, "bootstrap", asked.naf_id(), &grant)?;
        Ok(answer)
    }
}

impl Rules {
    fn authorise_key<'a>(
        &'a self,
        caller: &Caller,
        request: &KeyRequest<'a>,
    ) -> Result<(Naf<'a>, AuthorisedKey<'a>), Refusal> {
        let naf = self.nafs.find(caller.host, caller.interface)?;
        let asked = gba::ub::authorise_key(request.clone(), Some(naf.policy))?;
        caller.check_vouched(asked.naf_id(), self)?;
        Ok((naf, asked))
    }
}
