//! User security settings as JSON (TS 29.309 §6.1.6.2.7 to 6.1.6.2.10, TS 29.562's `Guss`).

use gba::{GussSettings, KeyChoice, Refusal, UiccType};
use serde::{Deserialize, Serialize};

/// A `UssListItem`.
#[derive(Serialize, Deserialize)]
pub struct UssListItem {
    pub uss: Uss,
}

/// A `Uss`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Uss {
    pub(crate) gs_id: u32,
    pub gs_type: u32,
    pub(crate) ue_ids: Vec<UeIdsItem>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) naf_group: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub flags: Vec<FlagsItem>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key_choice: Option<String>,
}

/// A `UeIdsItem`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct UeIdsItem {
    pub ue_id: String,
}

/// A `FlagsItem`.
#[derive(Serialize, Deserialize)]
pub struct FlagsItem {
    pub flag: u32,
}

/// A `GbaSubscriberData`.
#[derive(Serialize, Deserialize)]
pub struct GbaSubscriberData {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub guss: Option<Guss>,
}

/// A `Guss`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Guss {
    #[serde(default)]
    pub(crate) bsf_info: BsfInfo,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub uss_list: Vec<UssListItem>,
}

/// TS 29.562's `BsfInfo`.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BsfInfo {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uicc_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) life_time: Option<u32>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub security_features: Vec<String>,
}

const KEY_CHOICES: [(KeyChoice, &str); 3] =
    [(KeyChoice::Me, "ME_BASED_KEY"), (KeyChoice::Uicc, "UICC_BASED_KEY"), (KeyChoice::MeOrUicc, "ME_UICC_BASED_KEYS")];

impl UssListItem {
    /// The USSs that JSON can hold: `ueIds` may not be empty, so a USS without an identity is left out.
    ///
    /// If that USS has a `keyChoice` the request fails instead, or the NAF would use a key that the operator forbade.
    pub fn list(usses: Vec<gba::Uss>) -> Result<Vec<Self>, Refusal> {
        if usses.iter().any(|uss| uss.uids.is_empty() && uss.key_choice.is_some()) {
            return Err(Refusal::UnusableVector("a USS has a keyChoice but no identity, which JSON cannot carry"));
        }
        Ok(usses.into_iter().filter(|uss| !uss.uids.is_empty()).map(|uss| Self { uss: uss.into() }).collect())
    }
}

impl From<gba::Uss> for Uss {
    fn from(uss: gba::Uss) -> Self {
        let key_choice = KEY_CHOICES.iter().find(|(choice, _)| Some(*choice) == uss.key_choice);
        Self {
            gs_id: uss.gsid,
            gs_type: uss.gs_type,
            ue_ids: uss.uids.into_iter().map(|ue_id| UeIdsItem { ue_id }).collect(),
            naf_group: uss.naf_group,
            flags: uss.flags.into_iter().map(|flag| FlagsItem { flag }).collect(),
            key_choice: key_choice.map(|(_, name)| (*name).into()),
        }
    }
}

impl TryFrom<UssListItem> for gba::Uss {
    type Error = Refusal;

    fn try_from(UssListItem { uss }: UssListItem) -> Result<Self, Refusal> {
        let key_choice = uss.key_choice.map(|name| {
            let known = KEY_CHOICES.iter().find(|(_, known)| *known == name);
            known.map(|(choice, _)| *choice).ok_or(Refusal::UnusableVector("a USS has an unknown keyChoice"))
        });
        Ok(Self {
            gsid: uss.gs_id,
            gs_type: uss.gs_type,
            naf_group: uss.naf_group,
            uids: uss.ue_ids.into_iter().map(|item| item.ue_id).collect(),
            flags: uss.flags.into_iter().map(|item| item.flag).collect(),
            key_choice: key_choice.transpose()?,
        })
    }
}

impl TryFrom<Guss> for GussSettings {
    type Error = Refusal;

    fn try_from(Guss { bsf_info, uss_list }: Guss) -> Result<Self, Refusal> {
        let unknown = || Refusal::UnusableVector("the GUSS has an unknown uiccType");
        Ok(Self {
            uicc_type: bsf_info.uicc_type.map(|name| UiccType::from_name(&name).ok_or_else(unknown)).transpose()?,
            lifetime: bsf_info.life_time,
            security_features: bsf_info.security_features,
            usses: uss_list.into_iter().map(TryInto::try_into).collect::<Result<_, _>>()?,
        })
    }
}

impl TryFrom<GussSettings> for Guss {
    type Error = Refusal;

    fn try_from(settings: GussSettings) -> Result<Self, Refusal> {
        let bsf_info = BsfInfo {
            uicc_type: settings.uicc_type.map(|uicc_type| uicc_type.as_str().into()),
            life_time: settings.lifetime,
            security_features: settings.security_features,
        };
        Ok(Self { bsf_info, uss_list: UssListItem::list(settings.usses)? })
    }
}
