//! One push, from the NAF's request to its keys (TS 33.223 §5.1.3).

use std::sync::Arc;

use gba::{AuthorisedPush, Mode, NafId, PushGrant, PushRequest, Refusal};
use meter::{Claimant, unix_now};

use super::{Bsf, Caller, Rules};
use crate::nafs::Naf;
use crate::sources::Query;

impl Bsf {
    /// Serves a Push-NAF. `answer` makes what the adapter will send. It may still refuse, so it runs before the key is
    /// recorded or the subscriber's bootstrap ended.
    pub async fn push<T>(
        &self,
        caller: &Caller<'_>,
        request: &PushRequest<'_>,
        answer: impl FnOnce(&PushGrant) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        self.grant_push(caller, request, answer).await.inspect_err(|refusal| caller.log(refusal))
    }

    async fn grant_push<T>(
        &self,
        caller: &Caller<'_>,
        request: &PushRequest<'_>,
        answer: impl FnOnce(&PushGrant) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let (mut rules, now) = (&self.rules.load_full(), unix_now() as i64);
        let (naf, mut push) = rules.authorise_push(caller, request, now)?;
        naf.admit()?;
        if push.mode() == Mode::Uicc {
            Box::pin(self.bootstraps.check()).await?;
        }
        let query = Query {
            ue: push.ue_id(),
            resync: push.resync(),
            interface: caller.interface,
            digest: false,
            claimant: Claimant::Naf { policy: naf.policy.host.as_str(), agent: caller.agent() },
            naf: Some(caller.host),
            through: caller.node,
        };
        let fetched = rules.sources.fetch(&query).await?;

        // A reload while the HSS was thinking holds for this request too.
        let newer;
        if !Arc::ptr_eq(rules, &self.rules.load()) {
            newer = self.rules.load_full();
            rules = &newer;
            let again = rules.authorise_push(caller, request, now)?.1;
            if again.ue_id() != push.ue_id() {
                return Err(Refusal::UnusableVector("it was fetched under another `mnc_digits`"));
            }
            push = again;
        }
        let grant = push.complete(fetched.vector, fetched.impi.as_deref(), fetched.guss.as_deref())?;
        let answer = answer(&grant)?;
        let record = || match rules.audit {
            Some(_) => rules.audit(caller, "push", &NafId::parse(request.naf_id)?, &grant),
            None => Ok(()),
        };
        if grant.invalidates_ks() {
            self.bootstraps.invalidate(grant.impi(), record).await?;
        } else {
            record()?;
        }
        Ok(answer)
    }
}

impl Rules {
    fn authorise_push<'a>(
        &'a self,
        caller: &Caller,
        request: &PushRequest<'a>,
        now: i64,
    ) -> Result<(Naf<'a>, AuthorisedPush<'a>), Refusal> {
        let naf = self.nafs.find(caller.host, caller.interface)?;
        let push = gba::authorise(request.clone(), Some(naf.policy), &self.push, now)?;
        caller.check_vouched(push.naf_id(), self)?;
        Ok((naf, push))
    }
}
