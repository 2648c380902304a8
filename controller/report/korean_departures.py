"""Korean for the departures from a standard. `{}` stands for what varies."""

DEPARTURES = {
    # Any method
    "Nothing was measured from {}.": "{} 범위는 측정하지 않았습니다.",
    "The run was not carried out to its end.": "시험을 끝까지 수행하지 않았습니다.",
    "The receiver lacks the bandwidths or the detectors of CISPR 16-1-1.": (
        "수신기가 CISPR 16-1-1의 대역폭 또는 검파기를 갖추지 않았습니다."
    ),
    "Only the ambient was measured, with the EUT off.": (
        "피시험기기를 끄고 주변 잡음만 측정했습니다."
    ),
    "Manual mode takes no final readings.": "수동 모드에서는 최종 측정을 하지 않습니다.",
    # KS X 3141
    "Nothing shows that the modem sent at full power and line rate. Give the plan that mode "
    "(modes, transmit_mode), or set eut.transmitting = true if it sends by itself.": (
        "모뎀이 최대 출력과 최대 전송 속도로 송신했다는 근거가 없습니다. 시험 계획에 해당 "
        "모드(modes, transmit_mode)를 지정하거나, 스스로 송신하는 기기이면 eut.transmitting = "
        "true로 설정하십시오."
    ),
    "Only class A equipment may be tested where it is installed.": (
        "설치 현장 시험은 A급 기기에만 허용됩니다."
    ),
    "It was measured at {} m, which only a high ambient allows, but the ambient is 6 dB or "
    "more under the limit for {} m.": (
        "주변 잡음이 높을 때만 허용되는 {} m에서 측정했으나, 주변 잡음은 {} m의 허용기준보다 6 dB "
        "이상 낮습니다."
    ),
    "The {} test was left out.": "{} 시험을 하지 않았습니다.",
    "The telecom test was left out. If the EUT has no such port, set eut.telecom_ports = 0.": (
        "통신 포트 시험을 하지 않았습니다. 피시험기기에 통신 포트가 없으면 eut.telecom_ports = "
        "0으로 설정하십시오."
    ),
    "The loop stood upright only, so a vertical magnetic field was not measured. Give the "
    'loop a tilt or a flat_state in the site file; with tilt = { driver = "manual" } the '
    "operator is asked.": (
        "루프 안테나를 세운 상태로만 측정하여 수직 자기장은 측정하지 않았습니다. 시험장 파일에서 "
        '루프에 tilt 또는 flat_state를 지정하십시오. tilt = { driver = "manual" }이면 시험자에게 '
        "요청합니다."
    ),
    "Only one line of {} was measured.": "{}의 선로 하나만 측정했습니다.",
    "The {} network {} was not measured. If no port of the EUT is on it, give eut.mains_ports.": (
        "{} 회로망 {}에서는 측정하지 않았습니다. 여기에 연결되는 피시험기기 포트가 없으면 "
        "eut.mains_ports를 지정하십시오."
    ),
    "The {} network {} was not measured. If no port of the EUT is on it, give eut.telecom_ports.": (
        "{} 회로망 {}에서는 측정하지 않았습니다. 여기에 연결되는 피시험기기 포트가 없으면 "
        "eut.telecom_ports를 지정하십시오."
    ),
    "Of the EUT's {} {} ports, only {} could be measured.": (
        "피시험기기의 {1} {0}개 중 {2}개만 측정할 수 있었습니다."
    ),
    # Radiated emissions
    "The mast goes no lower than {} m, and the maximum may lie as low as {} m, above all in "
    "vertical polarisation.": (
        "안테나 마스트가 {} m 아래로 내려가지 않습니다. 최댓값은 특히 수직 편파에서 {} m 높이에 "
        "있을 수도 있습니다."
    ),
    "From {}, {} m is in the near field, and is not a distance that the limit prescribes.": (
        "{} 범위에서 {} m는 근거리장이며, 허용기준이 정한 거리도 아닙니다."
    ),
    "The phase centre of {} is neither corrected for nor a term of the uncertainty budget. "
    "Add its phase_centre or such a term to the site file.": (
        "{}의 위상 중심을 보정하지 않았고 불확도 총괄표에도 넣지 않았습니다. 시험장 파일에 "
        "phase_centre 또는 해당 불확도 항목을 추가하십시오."
    ),
    "The room was validated with another type of antenna than {}.": (
        "무반사실의 적합성은 {} 안테나와 다른 종류의 안테나로 검증되었습니다."
    ),
    "{} stood at {} m, and the middle of the test volume is at {} m.": (
        "{}의 높이는 {} m였으나 시험 체적의 중심 높이는 {} m입니다."
    ),
    "The EUT is {} m across, and the test volume only {} m.": (
        "피시험기기의 지름은 {} m이나 시험 체적의 지름은 {} m에 불과합니다."
    ),
    "The antenna cannot stand at the EUT's middle, {} m.": (
        "안테나를 피시험기기의 중심 높이({} m)에 둘 수 없습니다."
    ),
    "at its narrowest, the beam holds only what lies from {} m to {} m, and not the whole "
    "EUT. Raise or lower the EUT, or use an antenna with a wider beam.": (
        "빔이 가장 좁을 때 {} m ~ {} m만 들어와 피시험기기 전체를 포함하지 못합니다. 피시험기기의 "
        "높이를 바꾸거나 빔폭이 더 넓은 안테나를 사용하십시오."
    ),
    "It was measured at {} m, and nothing shows that it was first measured at the limit's own "
    "distance. Name that run in the plan's first_measured_in.": (
        "{} m에서 측정했으며, 허용기준이 정한 거리에서 먼저 측정했다는 근거가 없습니다. 시험 "
        "계획의 first_measured_in에 해당 시험을 적으십시오."
    ),
    "The peak at {} is over the APD limit by less than peak_excess_db, {} dB, and had no APD.": (
        "{}의 첨두값은 APD 허용기준을 넘었으나 초과량이 peak_excess_db({} dB) 미만이어서 APD를 "
        "측정하지 않았습니다."
    ),
    # In situ
    "no strongest direction was sought between the plan's bearings.": (
        "시험 계획의 방위 사이에서 최대 방사 방향을 찾지 않았습니다."
    ),
    "nothing was measured at {}, which could not be reached.": (
        "{} 방위는 접근할 수 없어 측정하지 않았습니다."
    ),
    "{} is strongest at {}°, where no final reading was taken.": (
        "{}의 최대 방사 방향은 {}°이나 그곳에서 최종 측정을 하지 않았습니다."
    ),
    "The antenna's heights do not reach from {} m to {} m.": (
        "안테나 높이가 {} m ~ {} m 전체에 미치지 못합니다."
    ),
    "The loop was only turned upright, and not laid level.": (
        "루프 안테나를 세운 채 회전만 했고 수평으로 눕히지 않았습니다."
    ),
    "The {} stood in only {} of the three directions that 7.5.1 asks for.": (
        "{} 측정은 7.5.1이 요구하는 세 방향 중 {}개 방향에서만 했습니다."
    ),
    "The {}'s bearings ({}) do not surround the EUT.": (
        "{}의 방위({})가 피시험기기를 둘러싸지 않습니다."
    ),
    # Substitution
    "{} has more gain than a dipole, and so another pattern.": (
        "{} 안테나는 다이폴보다 이득이 높아 방사 패턴이 다릅니다."
    ),
    "The EUT was measured as an installed one, with no check of the site.": (
        "피시험기기를 설치된 기기로 보고 시험장 확인 없이 측정했습니다."
    ),
    "The EUT was measured upright only, and not tipped by 90°.": (
        "피시험기기를 세운 상태로만 측정했고 90° 눕혀서는 측정하지 않았습니다."
    ),
    "The path's loss is not known at {}.": "{}에서는 경로 손실을 알 수 없습니다.",
    "By the EUT's size, {} m is short of the far field within {}.": (
        "피시험기기의 크기로 보아 {} m는 {} 범위에서 원거리장에 미치지 못합니다."
    ),
    "The site was not checked where the carrier was barred or not clear of the ambient: {}.": (
        "반송파 송신이 금지되었거나 주변 잡음과 구별되지 않는 주파수에서는 시험장을 확인하지 "
        "않았습니다: {}."
    ),
    # Checks of the site
    "Barred, or left out of the plan: {}.": "송신이 금지되었거나 시험 계획에서 빠진 주파수: {}.",
    "One sending position does not validate a chamber. Give the plan a test_volume.": (
        "송신 위치 한 곳만으로는 무반사실의 적합성을 검증할 수 없습니다. 시험 계획에 "
        "test_volume을 지정하십시오."
    ),
    "The sending antenna stood at {} m, not {} m to {} m.": (
        "송신 안테나 높이가 {} m로, {} m ~ {} m를 벗어났습니다."
    ),
    "{} was not read.": "{} 신호원은 측정하지 않았습니다.",
    "{} has no baseline at {}. Record one, or take those frequencies out of the reference.": (
        "{}에는 {}의 기준값이 없습니다. 기준값을 기록하거나 기준 신호원에서 해당 주파수를 빼십시오."
    ),
    # Imported traces, and results that are judged anew
    "These are imported traces. They do not show that the EUT was working, or that its "
    "emissions were maximised, and the verdict holds for their own ranges.": (
        "가져온 트레이스입니다. 피시험기기가 동작했는지, 최대 방출을 찾았는지는 알 수 없으며, "
        "판정은 트레이스의 주파수 범위에만 유효합니다."
    ),
    "No sweep was judged from {}.": "{} 범위에는 판정한 스윕이 없습니다.",
    "The bands of {} that bind only some equipment were not judged.": (
        "{}의 대역 중 일부 기기에만 적용되는 대역은 판정하지 않았습니다."
    ),
    "--start left out the points under {}.": "--start 지정으로 {} 미만의 측정점을 제외했습니다.",
    "--stop left out the points over {}.": "--stop 지정으로 {} 초과의 측정점을 제외했습니다.",
    "{} has no limit from {}; those readings are left out.": (
        "{}에는 {} 범위의 허용기준이 없어 해당 측정값을 제외했습니다."
    ),
    "{} has no limit for these tests, which are left out: {}.": (
        "{}에 허용기준이 없어 제외한 시험 항목: {}."
    ),
    "The run was stored with a partial scope. Its notes and its plan say what it left out.": (
        "일부 범위만 시험한 것으로 저장된 결과입니다. 빠진 내용은 비고와 시험 계획에 있습니다."
    ),
}
