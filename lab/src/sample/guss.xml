<?xml version="1.0" encoding="UTF-8"?>
<!-- The GBA User Security Settings of the first test subscriber. The lab HSS sends this file as it stands. -->
<guss xmlns="urn:3gpp:gba:GBAGUSSSchema-R9:2010-02" id="001010000000001@ims.mnc001.mcc001.3gppnetwork.org">
  <bsfInfo>
    <!-- GBA_U: the card can keep a key to itself. GBA: it cannot. -->
    <uiccType>GBA_U</uiccType>
    <!-- In seconds, for keys bootstrapped on Ub. A pushed key lives as long as the NAF asks. -->
    <lifeTime>86400</lifeTime>
    <Extension><securityFeatures>GPL_U</securityFeatures></Extension>
  </bsfInfo>
  <ussList>
    <!-- One USS for each service (id) and NAF group. A NAF gets that of its own group, or else that of none. -->
    <uss id="1" type="1" nafGroup="home">
      <uids><uid>sip:alice@home.example</uid><uid>tel:+15550100001</uid></uids>
      <flags><flag>1</flag></flags>
    </uss>
    <uss id="1" type="1" nafGroup="visited">
      <uids><uid>sip:guest@home.example</uid></uids>
      <flags/>
    </uss>
    <uss id="4" type="4">
      <uids><uid>tel:+15550100001</uid></uids>
      <flags/>
      <Extension><keyChoice>ME-UICC-based-keys</keyChoice></Extension>
    </uss>
  </ussList>
</guss>
