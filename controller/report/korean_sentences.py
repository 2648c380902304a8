"""Korean for the fixed sentences of results and reports. `{}` stands for what varies."""

SENTENCES = {
    "JUDGED ANEW, not measured again": "재판정(재측정하지 않음)",
    "Judged anew against {} from the stored readings; nothing was measured again. "
    "Against {}, the verdict was {}.": (
        "재측정 없이 저장된 측정값을 {} 기준으로 재판정했습니다. {} 기준의 판정: {}."
    ),
    "This run did not measure from {}.": "{} 범위는 측정하지 않았습니다.",
    "{} has a limit from {}, where this run has no readings.": (
        "{}에는 {} 범위의 허용기준이 있으나 측정값이 없습니다."
    ),
    "Measure that range.": "해당 범위를 측정하십시오.",
    "Measure again, with this limit in the plan.": "이 허용기준으로 다시 측정하십시오.",
    "prescan peaks near or over the limit were never maximised and have no final reading: "
    "{}, such as {}.": "허용기준에 가깝거나 넘는 첨두값 {}개에 최종 측정값이 없습니다(예: {}).",
    "{}, no verdict": ("{}, 판정 없음"),
    "SITE IN DOUBT: {}": ("시험장 확인 필요: {}"),
    "{} horizontal": ("{} 수평"),
    "{} vertical": ("{} 수직"),
    "KS X 3141 class {}": ("KS X 3141 {}급"),
    "KS X 3141 class {}, {}": ("KS X 3141 {}급, {}"),
    "CISPR 22 class {}, {}": ("CISPR 22 {}급, {}"),
    "CISPR 22 and 32 class {}, {}": ("CISPR 22 및 32 {}급, {}"),
    "Site attenuation over a ground plane at {} m": ("접지면 위 {} m 거리의 시험장 감쇠량"),
    "It was measured against {} ({}).": "측정 당시의 적용 기준은 {}({})입니다.",
    "Class {} is met.": ("{}급 허용기준을 만족합니다."),
    "Neither class is met.": ("A급과 B급 허용기준을 모두 만족하지 않습니다."),
    "No class can be given.": ("등급을 판정할 수 없습니다."),
    "Not tested: {}. No class is given.": ("미시험 항목({})이 있어 등급을 판정하지 않습니다."),
    "The scope is partial, so no class is stated.": (
        "일부 범위만 시험하여 등급을 판정하지 않습니다."
    ),
    "The summary lists the departures from the standard.": (
        "규격에서 벗어난 사항은 시험 결과 요약에 실었습니다."
    ),
    "The manual of class A equipment must carry this warning (KS X 3141 4.1):": (
        "A급 기기의 사용 설명서에는 다음 경고문을 실어야 합니다(KS X 3141 4.1)."
    ),
    "This is class A equipment. Its manual must carry the warning of KS X 3141 4.1: that in a"
    " home it may cause radio interference, which the user may have to remedy.": (
        "A급 기기이므로 사용 설명서에 KS X 3141 4.1의 경고문(가정에서 쓰면 전파"
        " 간섭이 생길 수 있고 사용자가 대책을 마련해야 할 수 있다는 내용)을 실어야 "
        "합니다."
    ),
    "These results come from a simulation. They prove nothing about any real equipment.": (
        "이 결과는 모의 시험으로 얻은 것이며, 실제 기기의 적합성을 입증하지 않습니다."
    ),
    "Level = reading + factor + path + other. Factor: the antenna or probe. Path: the losses of "
    "cables and networks, less gains. Other: what the method or the decision rule adds. "
    "Margin = limit − level.": (
        "측정값 = 지시값 + 인자 + 경로 + 기타. 인자: 안테나 또는 프로브. "
        "경로: 케이블과 회로망의 손실에서 이득을 뺀 값. "
        "기타: 시험 방법이나 판정 규칙에 따른 가산값. 여유 = 허용기준 − 측정값."
    ),
    "CISPR 32 class {}, fully anechoic room at 3 m": "CISPR 32 {}급, 완전 무반사실 3 m",
    "CISPR 15, {} m loop antenna system": "CISPR 15, {} m 루프 안테나 시스템",
    "PK: peak. QP: quasi-peak. AV: average. PK/QP: a peak reading held to a quasi-peak limit.": (
        "PK: 첨두값. QP: 준첨두값. AV: 평균값. PK/QP: 첨두값을 준첨두값 허용기준과 비교."
    ),
    "No emission came within 20 dB of the limit.": (
        "허용기준의 20 dB 이내에 드는 방출이 없었습니다."
    ),
    "No ambient less than 6 dB under the limit was recorded.": (
        "기록된 주변 잡음은 모두 허용기준보다 6 dB 이상 낮았습니다."
    ),
    "The ambient is drawn with the spectra.": ("주변 잡음은 스펙트럼에 함께 표시했습니다."),
    "No ambient trace was given.": ("주변 잡음 트레이스가 제공되지 않았습니다."),
    "No uncertainty budget is on record for this measurement.": (
        "이 측정에 대한 불확도 총괄표가 등록되어 있지 않습니다."
    ),
    "Decision rule: levels are compared with the limits as measured.": (
        "판정 규칙: 측정값을 그대로 허용기준과 비교합니다."
    ),
    "Decision rule: CISPR 16-4-2. What U_lab exceeds U_cispr by is in each level.": (
        "판정 규칙: CISPR 16-4-2. U_lab이 U_cispr를 넘는 만큼을 각 측정값에 더했습니다."
    ),
    "The picture is damaged, and is left out.": "그림 파일이 손상되어 싣지 않았습니다.",
    "Series {} of run {} is damaged. It is left out.": (
        "시험 {1}의 측정 데이터 {0}번이 손상되어 싣지 않았습니다."
    ),
    "Picture {} of run {} is damaged. It is left out.": (
        "시험 {1}의 그림 {0}번이 손상되어 싣지 않았습니다."
    ),
    "Some stored data are damaged or missing, so the plots may be incomplete.": (
        "저장된 데이터 일부가 손상되었거나 누락되어 그래프가 불완전할 수 있습니다."
    ),
    "The picture is too large to show, and is left out.": "그림이 너무 커서 싣지 않았습니다.",
    "At the loop, an ambient of {} hides the limit.": (
        "루프 안테나에서 {}의 주변 잡음이 허용기준을 가립니다."
    ),
    "The mains network was used.": ("전원 회로망으로 측정했습니다."),
    "The mains network was used from {}.": "{} 범위는 전원 회로망으로 측정했습니다.",
    "The standard names no detector for the bands; quasi-peak was used.": (
        "규격이 이 대역의 검파기를 정하지 않아 준첨두값을 사용했습니다."
    ),
    "The figures of {} were not checked against the standard's own text.": (
        "{}의 수치는 규격 원문과 대조하지 않았습니다."
    ),
    "Harmonics of one clock: {}.": ("동일 클록의 고조파: {}."),
    "The clock was not synchronised, so the dates and times may be wrong.": (
        "시계가 동기화되지 않아 날짜와 시각이 틀릴 수 있습니다."
    ),
    "The run was interrupted {} time.": ("시험이 {}회 중단되었습니다."),
    "The run was interrupted {} times.": ("시험이 {}회 중단되었습니다."),
    "Have it calibrated, enter its new calibration_due in the site file, and measure again.": (
        "교정을 받고 시험장 파일의 calibration_due를 고친 뒤 다시 측정하십시오."
    ),
    "Run a reference-check that passes, and measure again.": (
        "기준 신호원 점검(reference-check)에서 적합 판정을 받은 뒤 다시 측정하십시오."
    ),
    "Run a whole site-attenuation that passes at that distance, and measure again.": (
        "해당 거리의 시험장 감쇠량 측정(site-attenuation) 전체에서 적합 판정을 받은 뒤 "
        "다시 측정하십시오."
    ),
    "The site failed its site attenuation at {} m in run {}.": (
        "{} m 거리의 시험장 감쇠량이 부적합이었습니다(시험 {})."
    ),
    "The site-attenuation at {} m is overdue: it last passed on {}, and its interval is {} d.": (
        "{} m 거리의 시험장 감쇠량 점검 기한이 지났습니다(최근 적합 {}, 주기 {}일)."
    ),
    "The site-attenuation at {} m is overdue: no pass is on record, and its interval is {} d.": (
        "{} m 거리의 시험장 감쇠량 점검 기한이 지났습니다(적합 기록 없음, 주기 {}일)."
    ),
    "The reference-check is overdue: it last passed on {}, and its interval is {} d.": (
        "기준 신호원 점검 기한이 지났습니다(최근 적합 {}, 주기 {}일)."
    ),
    "The reference-check is overdue: no pass is on record, and its interval is {} d.": (
        "기준 신호원 점검 기한이 지났습니다(적합 기록 없음, 주기 {}일)."
    ),
    "The reference {} had drifted by {} dB at {} in run {}.": (
        "기준 신호원 {}의 레벨이 {} dB 변동했습니다({}, 시험 {})."
    ),
    "The reference {} was not heard in run {}.": "기준 신호원 {}의 신호가 없었습니다(시험 {}).",
    "No passed site attenuation is on record for this site at {} m (KS X 3141 9.2.3.1).": (
        "이 시험장에는 {} m 거리의 시험장 감쇠량 적합 기록이 없습니다(KS X 3141 9.2.3.1)."
    ),
    "The calibration of {} is overdue, since {}.": ("{}의 교정 기한({})이 지났습니다."),
    "A burst of {} in every {}, 2 dB over the limit, could well have escaped the scans.": (
        "길이 {}, 주기 {}의 버스트는 허용기준을 2 dB 넘더라도 놓쳤을 가능성이 큽니다."
    ),
    "A burst of {} in every {}, 2 dB over the limit, would escape the scans at most once in {} "
    "runs.": (
        "길이 {}, 주기 {}의 버스트가 허용기준을 2 dB 넘을 때 놓칠 확률은 {}회에 1회 이하입니다."
    ),
    "The scans would have caught bursts as short as {}, up to {} apart. Shorter or rarer ones"
    " can escape.": (
        "길이 {} 이상, 간격 {} 이하의 버스트는 검출할 수 있었습니다. 더 짧거나 드문"
        " 것은 놓칠 수 있습니다."
    ),
    "The scans would have caught bursts as short as {}, up to {} apart, though not at every "
    "position. Shorter or rarer ones can escape.": (
        "길이 {} 이상, 간격 {} 이하의 버스트는 검출할 수 있었으나 모든 위치에서 그런"
        " 것은 아닙니다. 더 짧거나 드문 것은 놓칠 수 있습니다."
    ),
    "The scans would have caught bursts as short as {}, up to {} apart ({} apart at every "
    "position). Shorter or rarer ones can escape.": (
        "길이 {} 이상, 간격 {} 이하(모든 위치에서는 {} 이하)의 버스트는 검출할 수"
        " 있었습니다. 더 짧거나 드문 것은 놓칠 수 있습니다."
    ),
    "the ambient is not 6 dB under the limit at {} frequencies, the worst being {}.": (
        "{}개 주파수에서 주변 잡음이 허용기준보다 6 dB 이상 낮지 않습니다(최악: {})."
    ),
    "An ambient masks the limit at {}. In {}, every peak there is under it (CISPR 16-2-3 A.4).": (
        "{}에서 주변 잡음이 허용기준을 가립니다. 대역폭 {}에서는 모든 첨두값이 허용기준"
        " 미만입니다(CISPR 16-2-3 A.4)."
    ),
    "The ambient ({} dB with the EUT off) masks it.": (
        "주변 잡음(피시험기기를 끈 상태에서 {} dB)에 가려집니다."
    ),
    "Readings with the EUT on and off show that the ambient adds {} dB.": (
        "피시험기기를 켜고 끈 측정값에 따르면 주변 잡음이 {} dB를 더합니다."
    ),
    "Within {}, no gated line was sought beneath the pulses.": (
        "{}에서는 펄스 아래의 단속 협대역 방해를 탐색하지 않았습니다."
    ),
    "The ambient can add {} dB, and may have tipped it over the limit.": (
        "주변 잡음이 {} dB를 더할 수 있어, 그 때문에 허용기준을 넘었을 수 있습니다."
    ),
    "Measure closer (KS X 3141 9.1.6, 9.2.6), or at an hour when the ambient is quiet.": (
        "더 가까운 거리에서(KS X 3141 9.1.6, 9.2.6) 또는 주변 잡음이 낮은 시간에 측정하십시오."
    ),
    "The receiver or its preamplifier was overloaded, and attenuation did not cure it.": (
        "수신기 또는 전치 증폭기에 과부하가 걸렸고 감쇠로도 해소되지 않았습니다."
    ),
    "Put an attenuator or a filter ahead of them, and measure again.": (
        "앞단에 감쇠기나 필터를 넣고 다시 측정하십시오."
    ),
    "Only the {} reading is over the {} limit.": ("{} 지시값만 {} 허용기준을 넘습니다."),
    "A reading with the {} detector cannot prove the {} limit.": (
        "{} 검파기의 지시값으로는 {} 허용기준 만족을 입증할 수 없습니다."
    ),
    "Measure with the {} detector.": ("{} 검파기로 측정하십시오."),
    "The scan's points are so far apart that a line may read {} dB low.": (
        "스캔 간격이 넓어 협대역 신호가 {} dB 낮게 측정될 수 있습니다."
    ),
    "Scan again in steps of at most {}.": ("{} 이하의 간격으로 다시 스캔하십시오."),
    "Measured in situ: the result holds for this installation, and is no type test.": (
        "설치 현장에서 측정한 결과로, 이 설치에만 유효하며 형식 시험이 아닙니다."
    ),
    "The EUT could not be switched off, so every level includes the ambient.": (
        "피시험기기를 끌 수 없어 모든 측정값에 주변 잡음이 포함되어 있습니다."
    ),
    "The plan's record (7.5.5) leaves out: {}.": ("현장 기록(7.5.5)에서 빠진 항목: {}."),
    "Loops of {} m around an EUT declared to be {} m in radius.": (
        "루프 지름 {} m, 신고된 피시험기기 반지름 {} m."
    ),
    "the baseline is from the site file, ± {} dB.": (
        "기준값은 시험장 파일의 값이며 허용차는 ± {} dB입니다."
    ),
    "the largest drift is {} dB, at {}.": ("최대 변동은 {} dB({})입니다."),
    "The ambient or the noise is near enough to decide the verdict: {}.": (
        "주변 잡음이나 수신기 잡음이 판정에 영향을 줄 만큼 높습니다: {}."
    ),
    "Raise level_dbm in the plan, or move the frequency off the ambient.": (
        "시험 계획의 level_dbm을 높이거나 주변 잡음을 피해 주파수를 옮기십시오."
    ),
    "The largest deviation from theory is {} dB, at {}. KS X 3141 9.2.3.2 allows ± 4 dB.": (
        "이론값과의 최대 편차는 {} dB({})입니다. KS X 3141 9.2.3.2의 허용 범위는 ± 4 dB입니다."
    ),
    "w is {} m or more. The EUT is {} m tall, and the antenna stays at {} m.": (
        "w는 {} m 이상입니다. 피시험기기 높이는 {} m이며 안테나는 {} m에 고정했습니다."
    ),
    "The limits are the plan's own.": ("허용기준은 시험 계획에서 정한 값입니다."),
    "At {}, {} is exceeded with a probability of more than {}.": (
        "{}에서 {}를 넘을 확률이 {}보다 큽니다."
    ),
    "For a field strength, its dBpW are taken as ERP, which gives 7.4 dB more in dBµV/m at 3 "
    "m in free space (CISPR 16-2-3 7.3.1).": (
        "전기장 세기 측정에서는 dBpW 값을 ERP로 보며, 자유 공간 3 m의 dBµV/m 값은 그보다 7.4 dB "
        "높습니다(CISPR 16-2-3 7.3.1)."
    ),
    "The plan declares that the EUT has no telecom port.": (
        "시험 계획에는 피시험기기에 통신 포트가 없는 것으로 되어 있습니다."
    ),
    "The plan asks for the average detector, which cannot prove a band: KS X 3141 10.1 wants "
    "the greatest field.": (
        "시험 계획의 평균값 검파기로는 대역의 적합성을 입증할 수 없습니다. KS X 3141 10.1은 최대 "
        "전기장 세기를 요구합니다."
    ),
    "{} was left out. {}": "{} 대역은 제외했습니다. {}",
    "The antenna was carried around the EUT, which stood still: azimuths are the antenna's.": (
        "피시험기기는 고정하고 안테나를 둘레로 옮겼습니다. 방위각은 안테나의 위치입니다."
    ),
    "The EUT stayed on, so each emission was substituted at a frequency beside its own.": (
        "피시험기기가 계속 켜져 있어 각 방출을 인접 주파수에서 치환했습니다."
    ),
    "{} Readings there showed the field falling as 1/d.": (
        "{} 그 범위의 측정값에서는 전기장이 1/d로 감소했습니다."
    ),
    "Site attenuation in free space at {} m": "자유 공간 {} m 거리의 시험장 감쇠량",
    "The band is {} wide and the bandwidth {}, so a reading includes what lies beside it. It "
    "can show that the band is clear, but not that a broadband signal is inside it.": (
        "대역의 폭이 {}이고 측정 대역폭이 {}여서 측정값에 인접 성분이 포함됩니다. 대역이 비어 "
        "있음은 보일 수 있으나 광대역 신호가 대역 안에 있음은 보일 수 없습니다."
    ),
    "High ambients lie in these bands: {}.": "주변 잡음이 높은 대역: {}.",
}
