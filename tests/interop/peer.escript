#!/usr/bin/env escript
%% Erlang/OTP's diameter as an HSS or a Push-NAF, holding what it receives to its own reading of the grammar.
%%   peer.escript hss PORT RAND_AND_AUTN XRES CK IK    (in hex; listens until it is killed)
%%   peer.escript naf PORT IMPI...                     (a line for each answer: result, Ks_NAF, GPI)
-module(gba_peer).
-mode(compile).
-export([main/1, peer_up/4, peer_down/4, pick_peer/5, prepare_request/4, prepare_retransmit/4,
         handle_answer/5, handle_error/5, handle_request/4]).
-include_lib("diameter/include/diameter.hrl").

-define(TGPP, 10415).
-define(ZH, 16777221).
-define(ZPN, 16777268).
-define(REALM, "home.example").

-spec main([string()]) -> no_return().
main(["hss", Port | Vector]) ->
    start("hss.home.example", ?ZH, [binary:decode_hex(list_to_binary(Part)) || Part <- Vector]),
    Socket = [{reuseaddr, true}, {ip, {127, 0, 0, 1}}, {port, list_to_integer(Port)}],
    {ok, _} = diameter:add_transport(gba, {listen, [{transport_config, Socket}]}),
    report_events();
main(["naf", Port | Impis]) ->
    start("naf.home.example", ?ZPN, []),
    Socket = [{raddr, {127, 0, 0, 1}}, {rport, list_to_integer(Port)}],
    {ok, _} = diameter:add_transport(gba, {connect, [{transport_config, Socket}]}),
    receive #diameter_event{info = Up} when element(1, Up) == up -> ok end,
    lists:foreach(fun push/1, Impis),
    ok = diameter:stop_service(gba),
    halt(0).

-spec report_events() -> no_return().
report_events() ->
    receive
        #diameter_event{info = {watchdog, _, _, {_, State}, _}} -> io:format("watchdog ~s~n", [State]);
        _ -> ok
    end,
    report_events().

-spec push(string()) -> ok.
push(Impi) ->
    Expiry = calendar:system_time_to_universal_time(os:system_time(second) + 3600, second),
    Request = (common("naf.home.example", ?ZPN, diameter:session_id("naf.home.example")))#{
        'Destination-Realm' => ?REALM, 'UE-Id' => Impi, 'UE-Id-Type' => 0, 'UICC-App-Label' => "",
        'NAF-SA-Identifier' => "otp", 'NAF-Id' => <<"push.home.example", 1, 0, 0, 0, 5>>, 'UICC-ME' => 0,
        'Requested-Key-Lifetime' => Expiry, 'Private-Identity-Request' => 1},
    case diameter:call(gba, application, ['GPR' | Request], [{timeout, 60000}]) of
        ['GPA' | #{'Result-Code' := [Result], 'ME-Key-Material' := [Key], 'GBA-Push-Info' := [Gpi]}] ->
            io:format("~b ~s ~s~n", [Result, binary:encode_hex(Key), binary:encode_hex(Gpi)]);
        ['GPA' | #{'Experimental-Result' := [#{'Experimental-Result-Code' := Result}]}] ->
            io:format("~b~n", [Result])
    end.

-spec common(string(), integer(), iodata()) -> map().
common(Host, Application, Session) ->
    #{'Session-Id' => Session, 'Origin-Host' => Host, 'Origin-Realm' => ?REALM,
      'Vendor-Specific-Application-Id' => #{'Vendor-Id' => ?TGPP, 'Auth-Application-Id' => [Application]}}.

-spec start(string(), integer(), [binary()]) -> true.
start(Host, Application, Vector) ->
    {ok, [Forms]} = diameter_make:codec(dictionary(Application), [return, forms]),
    {ok, Dictionary, Code} = compile:forms(Forms, []),
    {module, _} = code:load_binary(Dictionary, "gba", Code),
    ok = diameter:start(),
    true = diameter:subscribe(gba),
    ok = diameter:start_service(gba, [
        {'Origin-Host', Host}, {'Origin-Realm', ?REALM}, {'Vendor-Id', 0}, {'Product-Name', "OTP"},
        {'Vendor-Specific-Application-Id', [[{'Vendor-Id', ?TGPP}, {'Auth-Application-Id', [Application]}]]},
        {decode_format, map}, {string_decode, false},
        {application, [{alias, base}, {dictionary, diameter_gen_base_rfc6733}, {module, [?MODULE, []]}]},
        {application, [{alias, application}, {dictionary, Dictionary}, {module, [?MODULE, Vector]}]}]),
    true.

-spec dictionary(integer()) -> iolist().
dictionary(Application) ->
    ["@id ", integer_to_list(Application), "\n@name gba\n@vendor 10415 TGPP\n@inherits diameter_gen_base_rfc6733
@avp_types
    GBA-UserSecSettings 400 OctetString MV      NAF-Id 402 OctetString MV
    Key-ExpiryTime 404 Time MV                  ME-Key-Material 405 OctetString MV
    BootstrapInfoCreationTime 408 Time MV       GBA-Type 410 Integer32 MV
    UE-Id 411 OctetString MV                    UE-Id-Type 412 Integer32 MV
    UICC-App-Label 413 OctetString MV           UICC-ME 414 Integer32 MV
    Requested-Key-Lifetime 415 Time MV          Private-Identity-Request 416 Integer32 MV
    GBA-Push-Info 417 OctetString MV            NAF-SA-Identifier 418 OctetString MV
    SIP-Authentication-Scheme 608 UTF8String MV SIP-Authenticate 609 OctetString MV
    SIP-Authorization 610 OctetString MV        SIP-Auth-Data-Item 612 Grouped MV
    Confidentiality-Key 625 OctetString MV      Integrity-Key 626 OctetString MV
@grouped
    SIP-Auth-Data-Item ::= < AVP Header: 612 10415 >
        [SIP-Authentication-Scheme] [SIP-Authenticate] [SIP-Authorization] [Confidentiality-Key] [Integrity-Key]
@messages\n", [[Name, " ::= < Diameter Header: ", Header, ", PXY >\n<Session-Id> {Vendor-Specific-Application-Id}
        {Origin-Host} {Origin-Realm} ", Avps, "\n"] || {Name, Header, Avps} <- commands(Application)]].

-spec commands(integer()) -> [{string(), string(), string()}].
commands(?ZH) ->
    [{"MAR", "303, REQ", "{Auth-Session-State} {Destination-Realm} {User-Name} [SIP-Auth-Data-Item]"},
     {"MAA", "303", "{Auth-Session-State} {Result-Code} {User-Name} {SIP-Auth-Data-Item}"}];
commands(?ZPN) ->
    [{"GPR", "312, REQ", "{Destination-Realm} {UE-Id} {UE-Id-Type} {UICC-App-Label} {NAF-SA-Identifier} {NAF-Id}
        {UICC-ME} {Requested-Key-Lifetime} {Private-Identity-Request}"},
     {"GPA", "312", "[Result-Code] [Experimental-Result] [ME-Key-Material] [Key-ExpiryTime] [GBA-Type]
        [BootstrapInfoCreationTime] [GBA-UserSecSettings] [GBA-Push-Info] [Error-Message]"}].

%% The callbacks of diameter_app, each with the vector as an extra argument.
-spec handle_request(#diameter_packet{}, term(), term(), [binary()]) -> {reply, term()}.
handle_request(#diameter_packet{msg = ['MAR' | Request], errors = []}, _, _, [Challenge, Xres, Ck, Ik]) ->
    #{'Session-Id' := Session, 'User-Name' := Impi} = Request,
    Item = #{'SIP-Authentication-Scheme' => ["Digest-AKAv1-MD5"], 'SIP-Authenticate' => [Challenge],
             'SIP-Authorization' => [Xres], 'Confidentiality-Key' => [Ck], 'Integrity-Key' => [Ik]},
    {reply, ['MAA' | (common("hss.home.example", ?ZH, Session))#{
        'Auth-Session-State' => 1, 'Result-Code' => 2001, 'User-Name' => Impi, 'SIP-Auth-Data-Item' => Item}]}.

-spec handle_answer(#diameter_packet{}, term(), term(), term(), term()) -> term().
handle_answer(#diameter_packet{msg = Answer, errors = []}, _, _, _, _) -> Answer.

-spec handle_error(term(), term(), term(), term(), term()) -> {error, term()}.
handle_error(Reason, _, _, _, _) -> {error, Reason}.

-spec pick_peer([term()], term(), term(), term(), term()) -> {ok, term()}.
pick_peer([Peer | _], _, _, _, _) -> {ok, Peer}.

-spec prepare_request(term(), term(), term(), term()) -> {send, term()}.
prepare_request(Packet, _, _, _) -> {send, Packet}.

-spec prepare_retransmit(term(), term(), term(), term()) -> discard.
prepare_retransmit(_, _, _, _) -> discard.

-spec peer_up(term(), term(), State, term()) -> State.
peer_up(_, _, State, _) -> State.

-spec peer_down(term(), term(), State, term()) -> State.
peer_down(_, _, State, _) -> State.
