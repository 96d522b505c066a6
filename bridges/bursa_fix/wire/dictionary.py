"""The part of FIX 4.4 that the bridge reads and writes. A test checks it against QuickFIX."""

import re
from enum import StrEnum
from typing import Final, NamedTuple


class MsgType(StrEnum):
    """The values of MsgType (35) that the bridge reads or writes."""

    HEARTBEAT = "0"
    TEST_REQUEST = "1"
    RESEND_REQUEST = "2"
    REJECT = "3"
    SEQUENCE_RESET = "4"
    LOGOUT = "5"
    EXECUTION_REPORT = "8"
    ORDER_CANCEL_REJECT = "9"
    LOGON = "A"
    NEWS = "B"
    NEW_ORDER_SINGLE = "D"
    ORDER_CANCEL_REQUEST = "F"
    ORDER_CANCEL_REPLACE_REQUEST = "G"
    ORDER_STATUS_REQUEST = "H"
    MARKET_DATA_REQUEST = "V"
    MARKET_DATA_SNAPSHOT_FULL_REFRESH = "W"
    MARKET_DATA_INCREMENTAL_REFRESH = "X"
    MARKET_DATA_REQUEST_REJECT = "Y"
    SECURITY_STATUS_REQUEST = "e"
    SECURITY_STATUS = "f"
    TRADING_SESSION_STATUS_REQUEST = "g"
    TRADING_SESSION_STATUS = "h"
    BUSINESS_MESSAGE_REJECT = "j"
    ORDER_MASS_CANCEL_REQUEST = "q"
    ORDER_MASS_CANCEL_REPORT = "r"
    SECURITY_LIST_REQUEST = "x"
    SECURITY_LIST = "y"
    ORDER_MASS_STATUS_REQUEST = "AF"
    REQUEST_FOR_POSITIONS = "AN"
    REQUEST_FOR_POSITIONS_ACK = "AO"
    POSITION_REPORT = "AP"
    COLLATERAL_REPORT = "BA"
    COLLATERAL_INQUIRY = "BB"
    COLLATERAL_INQUIRY_ACK = "BG"


# The MsgTypes of the session layer.
ADMINISTRATIVE: Final = frozenset("012345A")
# This matches every MsgType in FIX 4.4, whether or not the bridge supports it.
STANDARD_MSG_TYPE: Final = re.compile(r"[0-9A-HJ-NP-TV-Za-z]|A[A-Z]|B[A-H]")

# The standard's tags run from 1 to 956, except for these, which FIX 4.4 does not use.
_UNUSED_TAGS: Final = {
    20, 24, 46, 47, 51, 76, 86, 92, 101, 105, 109, 125, 166, *range(173, 188), 204, 205, 219, 261,
    314, 319, 370, 439, 440, 449, 450, 465, 653, 685, 809, 831,
}  # fmt: skip
STANDARD_TAGS: Final = frozenset(str(tag) for tag in range(1, 957) if tag not in _UNUSED_TAGS)
FIRST_USER_DEFINED_TAG: Final = 5000

_DAY: Final = r"[12]\d{3}(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_INTEGER: Final = r"\d{1,18}"
_DECIMAL: Final = r"-?(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})"
_TIME: Final = _DAY + r"-(?:[01]\d|2[0-3]):[0-5]\d:(?:[0-5]\d|60)(?:\.\d{1,12})?"

# The fields and their tags, grouped by the pattern that their values must match. The empty pattern
# allows any value.
_FIELDS: Final = {
    "": """
        Account=1 BeginString=8 BodyLength=9 ClOrdID=11 Currency=15 ExecInst=18 HandlInst=21
        SecurityIDSource=22 MsgType=35 OrderID=37 OrdStatus=39 OrdType=40 OrigClOrdID=41
        SecurityID=48 SenderCompID=49 SenderSubID=50 Side=54 Symbol=55 TargetCompID=56
        TargetSubID=57 Text=58 TimeInForce=59 TradeDate=75 PositionEffect=77 Signature=89
        SecureData=91 RawData=96 ExDestination=100 CxlRejReason=102 OrdRejReason=103
        SecurityDesc=107 TestReqID=112 OnBehalfOfCompID=115 OnBehalfOfSubID=116 DeliverToCompID=128
        DeliverToSubID=129 SenderLocationID=142 TargetLocationID=143 OnBehalfOfLocationID=144
        DeliverToLocationID=145 Headline=148 SecurityType=167 MaturityMonthYear=200
        SecurityExchange=207 XmlData=213 MDReqID=262 SubscriptionRequestType=263 MDUpdateType=265
        MDEntryType=269 MDEntryDate=272 MDEntryTime=273 MDEntryID=278 MDUpdateAction=279
        MDReqRejReason=281 SecurityReqID=320 SecurityResponseID=322 TradingSessionID=336
        MessageEncoding=347 EncodedText=355 RefTagID=371 RefMsgType=372 SessionRejectReason=373
        ComplianceID=376 ExecRestatementReason=378 BusinessRejectReason=380 MsgDirection=385
        CxlRejResponseTo=434 MultiLegReportingType=442 PartyIDSource=447 PartyID=448 PartyRole=452
        Product=460 CFICode=461 PartySubID=523 SecondaryClOrdID=526 SecondaryExecID=527
        OrderCapacity=528 OrderRestrictions=529 MassCancelRequestType=530 MassCancelResponse=531
        MassCancelRejectReason=532 MaturityDate=541 Username=553 Password=554
        SecurityListRequestType=559 SecurityRequestResult=560 AccountType=581 CustOrderCapacity=582
        ClOrdLinkID=583 MassStatusReqID=584 MassStatusReqType=585 LegSymbol=600 LegSide=624
        TradingSessionSubID=625 HopCompID=628 HopRefID=630 OrdStatusReqID=790 PartySubIDType=803
        LastLiquidityInd=851 InstrAttribType=871 InstrAttribValue=872 CommType=13 ExecID=17
        ExecRefID=19 ExecType=150 SelfMatchPreventionInstruction=2964
        PosType=703 PosAmtType=707 PosReqID=710 PosMaintRptID=721 PosReqType=724 PosReqResult=728
        PosReqStatus=729 SettlPriceType=731 CollRptID=908 CollInquiryID=909 CollStatus=910
        CollInquiryStatus=945 CollInquiryResult=946 SecurityStatusReqID=324
        SecurityTradingStatus=326 TradSesReqID=335 TradSesStatus=340 TradSesStatusRejReason=567
        TradSesMethod=338 TradSesMode=339 BusinessRejectRefID=379
    """,
    _INTEGER: """
        BeginSeqNo=7 EndSeqNo=16 NoLinesOfText=33 MsgSeqNum=34 NewSeqNo=36 RefSeqNum=45
        SecureDataLen=90 SignatureLength=93 RawDataLength=95 EncryptMethod=98 HeartBtInt=108
        NoRelatedSym=146 XmlDataLen=212 MarketDepth=264 NoMDEntryTypes=267 NoMDEntries=268
        NumberOfOrders=346 EncodedTextLen=354 LastMsgSeqNumProcessed=369 MaxMessageSize=383
        NoMsgTypes=384 NoTradingSessions=386 TotNoRelatedSym=393 NoPartyIDs=453
        TotalAffectedOrders=533 NoLegs=555 NoHops=627 NextExpectedMsgSeqNum=789 NoPartySubIDs=802
        NoInstrAttrib=870 TotNumReports=911 NoPositions=702 TotalNumPosReports=727 NoPosAmt=753
    """,
    _DECIMAL: """
        AvgPx=6 Commission=12 CumQty=14 LastPx=31 LastQty=32 OrderQty=38 Price=44 StopPx=99
        MaxFloor=111 LeavesQty=151 ContractMultiplier=231 MDEntryPx=270 MDEntrySize=271
        LegRatioQty=623 LegLastPx=637 LegQty=687 LongQty=704 ShortQty=705 PosAmt=708
        SettlPrice=730 PriorSettlPrice=734 MarginExcess=899 TotalNetValue=900 CashOutstanding=901
        StartCash=921 EndCash=922
    """,
    "[YN]": """
        PossDupFlag=43 PossResend=97 GapFillFlag=123 ResetSeqNumFlag=141 AggregatedBook=266
        SolicitedFlag=377 TestMessageIndicator=464 WorkingIndicator=636 CopyMsgIndicator=797
        LastFragment=893 LastRptRequested=912 UnsolicitedIndicator=325
    """,
    _TIME: "SendingTime=52 TransactTime=60 OrigSendingTime=122 ExpireTime=126 HopSendingTime=629",
    _DAY: "ExpireDate=432 ClearingBusinessDate=715",
}
TAGS: Final[dict[str, str]] = dict(re.findall(r"(\w+)=(\d+)", " ".join(_FIELDS.values())))
NAMES: Final = {tag: name for name, tag in TAGS.items()}
FORMATS: Final = {
    name: re.compile(pattern)
    for pattern, fields in _FIELDS.items()
    for name in re.findall(r"(\w+)=", fields)
    if pattern
}

# A data field may hold any byte, so it follows a field that gives its length. This maps the tag of
# each length field to the tag of its data field.
LENGTH_TAGS: Final = {"90": "91", "93": "89", "95": "96", "212": "213", "354": "355"}

# The fields of each repeating group, by the name of its count field. The first field starts an
# entry.
GROUPS: Final = {
    "NoHops": ("HopCompID", "HopSendingTime", "HopRefID"),
    "NoMsgTypes": ("RefMsgType", "MsgDirection"),
    "NoPartyIDs": (
        *("PartyID", "PartyIDSource", "PartyRole"),
        *("NoPartySubIDs", "PartySubID", "PartySubIDType"),
    ),
    "NoTradingSessions": ("TradingSessionID", "TradingSessionSubID"),
    "NoMDEntryTypes": ("MDEntryType",),
    "NoRelatedSym": (
        *("Symbol", "SecurityID", "SecurityIDSource", "Product", "CFICode", "SecurityType"),
        *("MaturityMonthYear", "MaturityDate", "SecurityExchange", "SecurityDesc"),
    ),
}


class FixLayout(NamedTuple):
    """The names of the fields that a header, body or trailer must have, may have and may repeat."""

    required: tuple[str, ...]
    allowed: frozenset[str]
    repeating: frozenset[str]


def _layout(required: str, optional: str = "") -> FixLayout:
    names = f"{required} {optional}".split()
    repeating = frozenset(field for name in names for field in GROUPS.get(name, ()))
    return FixLayout(tuple(required.split()), repeating.union(names), repeating)


# These fields route a message to or from a third party, which the bridge does not support.
ROUTING: Final = """
    OnBehalfOfCompID OnBehalfOfSubID OnBehalfOfLocationID
    DeliverToCompID DeliverToSubID DeliverToLocationID
"""
HEADER: Final = _layout(
    "BeginString BodyLength MsgType SenderCompID TargetCompID MsgSeqNum SendingTime",
    f"""SenderSubID SenderLocationID TargetSubID TargetLocationID PossDupFlag PossResend
    OrigSendingTime SecureDataLen SecureData XmlDataLen XmlData MessageEncoding
    LastMsgSeqNumProcessed NoHops {ROUTING}""",
)
TRAILER: Final = _layout("", "SignatureLength Signature")

_TEXT: Final = "Text EncodedTextLen EncodedText"
# These fields only describe an order or its series. They set no condition, so the bridge may ignore
# them.
_DESCRIPTIVE: Final = f"""
    {_TEXT} {" ".join(GROUPS["NoRelatedSym"])} SecondaryClOrdID ClOrdLinkID NoPartyIDs AccountType
    HandlInst ExDestination Currency ComplianceID SolicitedFlag OrderCapacity OrderRestrictions
    CustOrderCapacity PositionEffect TradeDate
"""
_TERMS: Final = """
    Account OrderQty Price StopPx TimeInForce ExpireDate ExpireTime ExecInst MaxFloor
    NoTradingSessions SelfMatchPreventionInstruction
"""

# The body of each message that the bridge accepts.
BODIES: Final[dict[str, FixLayout]] = {
    MsgType.HEARTBEAT: _layout("", "TestReqID"),
    MsgType.TEST_REQUEST: _layout("TestReqID"),
    MsgType.RESEND_REQUEST: _layout("BeginSeqNo EndSeqNo"),
    MsgType.REJECT: _layout("RefSeqNum", f"RefTagID RefMsgType SessionRejectReason {_TEXT}"),
    MsgType.SEQUENCE_RESET: _layout("NewSeqNo", "GapFillFlag"),
    MsgType.LOGOUT: _layout("", _TEXT),
    MsgType.LOGON: _layout(
        "EncryptMethod HeartBtInt",
        """RawDataLength RawData ResetSeqNumFlag NextExpectedMsgSeqNum MaxMessageSize NoMsgTypes
        TestMessageIndicator Username Password""",
    ),
    MsgType.NEW_ORDER_SINGLE: _layout(
        "ClOrdID Symbol Side TransactTime OrdType", f"{_TERMS} {_DESCRIPTIVE}"
    ),
    MsgType.ORDER_CANCEL_REQUEST: _layout(
        "OrigClOrdID ClOrdID Symbol Side TransactTime", f"OrderID Account OrderQty {_DESCRIPTIVE}"
    ),
    MsgType.ORDER_CANCEL_REPLACE_REQUEST: _layout(
        "OrigClOrdID ClOrdID Symbol Side TransactTime OrdType", f"OrderID {_TERMS} {_DESCRIPTIVE}"
    ),
    MsgType.ORDER_STATUS_REQUEST: _layout(
        "ClOrdID Symbol Side", f"OrderID OrdStatusReqID Account {_DESCRIPTIVE}"
    ),
    MsgType.ORDER_MASS_CANCEL_REQUEST: _layout(
        "ClOrdID MassCancelRequestType TransactTime", _DESCRIPTIVE
    ),
    MsgType.ORDER_MASS_STATUS_REQUEST: _layout(
        "MassStatusReqID MassStatusReqType", f"Account Side {_DESCRIPTIVE}"
    ),
    MsgType.REQUEST_FOR_POSITIONS: _layout(
        "PosReqID PosReqType Account AccountType ClearingBusinessDate TransactTime",
        f"SubscriptionRequestType {_DESCRIPTIVE}",
    ),
    MsgType.COLLATERAL_INQUIRY: _layout(
        "", f"CollInquiryID SubscriptionRequestType Account AccountType NoPartyIDs Currency {_TEXT}"
    ),
    MsgType.SECURITY_LIST_REQUEST: _layout(
        "SecurityReqID SecurityListRequestType", f"SubscriptionRequestType {_DESCRIPTIVE}"
    ),
    MsgType.SECURITY_STATUS_REQUEST: _layout(
        "SecurityStatusReqID Symbol SubscriptionRequestType",
        f"Currency {' '.join(GROUPS['NoRelatedSym'])}",
    ),
    MsgType.TRADING_SESSION_STATUS_REQUEST: _layout(
        "TradSesReqID SubscriptionRequestType", "TradingSessionID TradSesMethod TradSesMode"
    ),
    MsgType.MARKET_DATA_REQUEST: _layout(
        "MDReqID SubscriptionRequestType MarketDepth NoMDEntryTypes NoRelatedSym",
        "MDUpdateType AggregatedBook",
    ),
}


def is_read(tag: str) -> bool:
    """Returns whether the bridge reads a tag in some message, so that it must not be ignored."""
    name = NAMES.get(tag)
    layouts = (HEADER, TRAILER, *BODIES.values())
    return name not in ROUTING.split() and any(name in layout.allowed for layout in layouts)
