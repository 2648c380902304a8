"""Korean for the reasons and advice of findings and doubts. `{}` stands for what varies."""

FINDINGS = {
    # Imported traces
    "{} reports an overload: {}.": "{}에 과부하가 기록되어 있습니다: {}.",
    "Add attenuation or a filter, and measure again.": (
        "감쇠를 늘리거나 필터를 넣고 다시 측정하십시오."
    ),
    "{} may read low, as it was taken with {}.": (
        "{}의 값은 다음 설정 때문에 낮게 측정되었을 수 있습니다({})."
    ),
    "Measure again without that.": "해당 설정을 끄고 다시 측정하십시오.",
    "{} may read low under {}, as its input was AC-coupled.": (
        "{}의 값은 입력이 AC 결합이어서 {} 미만에서 낮게 측정되었을 수 있습니다."
    ),
    "Measure again with DC coupling.": "DC 결합으로 다시 측정하십시오.",
    "{} is no {} reading: a video bandwidth of {} suppresses pulses (CISPR 16-2-3 D.1.1).": (
        "{}의 값은 {}으로 볼 수 없습니다. 비디오 대역폭 {}에서는 펄스가 억제됩니다(CISPR 16-2-3 "
        "D.1.1)."
    ),
    "Measure with a video bandwidth of {} or more.": "{} 이상의 비디오 대역폭으로 측정하십시오.",
    "{} was taken too fast for the {} detector: {}, where CISPR 16-2-3 {} asks for {}.": (
        "{}의 측정 시간이 {} 검파기에 너무 짧습니다({}, CISPR 16-2-3 {}의 요구는 {})."
    ),
    "Measure with {} or more.": "{} 이상으로 측정하십시오.",
    "{} It proves no limit.": "{} 허용기준 만족을 입증하지 못합니다.",
    "From {}, no trace can prove the {} limit: {}": (
        "{} 범위에는 {} 허용기준 만족을 입증할 트레이스가 없습니다. {}"
    ),
    "{} is quasi-peak at {}.": "{}: 준첨두값, 대역폭 {}.",
    "{} is peak at {}.": "{}: 첨두값, 대역폭 {}.",
    "{} is average at {}.": "{}: 평균값, 대역폭 {}.",
    "Scan with the peak detector and {}.": "첨두값 검파기와 대역폭 {} 설정으로 스캔하십시오.",
    "{} has no point at {}, and its nearest one is {} dB over the limit that holds there.": (
        "{}에는 {}의 측정점이 없고, 가장 가까운 측정점은 그 주파수의 허용기준을 {} dB 넘습니다."
    ),
    "Measure at {} with the {} detector.": "{}에서 {} 검파기로 측정하십시오.",
    "These traces were stored without what their files say of overload, sweep time and video "
    "bandwidth, and a raw column may have been judged in place of a corrected one.": (
        "파일에 적힌 과부하, 스윕 시간, 비디오 대역폭 정보 없이 저장된 트레이스이며, 보정된 열 "
        "대신 보정 전 열로 판정했을 수 있습니다."
    ),
    "Give their files to `emcsite evaluate` again.": (
        "해당 파일을 `emcsite evaluate`로 다시 판정하십시오."
    ),
    "The points of {} from {} had no limit, and were not stored.": (
        "{}의 {} 범위 측정점은 허용기준이 없어 저장되지 않았습니다."
    ),
    # Masked ranges, and the time budget
    "ambients mask {} % of the band, which could not be judged. Masked ranges: {}.": (
        "대역의 {} %가 주변 잡음에 가려져 판정하지 못했습니다. 가려진 범위: {}개."
    ),
    "Measure the masked ranges closer, at a quiet hour or in a shielded room.": (
        "가려진 범위는 더 가까운 거리에서, 주변 잡음이 낮은 시간에 또는 차폐실에서 측정하십시오."
    ),
    "Ambients mask {} % of the measured range.": "측정 범위의 {} %가 주변 잡음에 가려집니다.",
    "measuring at {} m": "{} m에서 측정",
    "It was not shown to turn with the table or to follow the EUT's power, and may be an ambient "
    "that comes and goes.": (
        "턴테이블의 회전이나 피시험기기의 전원에 따라 변하는 것이 확인되지 않아 간헐적인 주변 "
        "잡음일 수 있습니다."
    ),
    "No closer distance that the limit allows is enough. Measure in a shielded room or at an hour "
    "when the ambient is quiet.": (
        "허용기준이 인정하는 가장 가까운 거리로도 부족합니다. 차폐실에서 또는 주변 잡음이 낮은 "
        "시간에 측정하십시오."
    ),
    "{} masked ranges have no stored sweep.": "가려진 범위 {}개에 저장된 스윕이 없습니다.",
    "The run used up its time budget of {} min before it was done.": (
        "측정을 마치기 전에 허용 시간 {}분을 모두 사용했습니다."
    ),
    "Raise time_budget in the plan, or measure a narrower range.": (
        "시험 계획의 time_budget을 늘리거나 더 좁은 범위를 측정하십시오."
    ),
    # Final readings
    "It is near the ambient, and was not read again with the EUT off.": (
        "주변 잡음에 가까운데 피시험기기를 끄고 다시 측정하지 않았습니다."
    ),
    "Measure again with this limit in the plan, and switch the EUT off when asked.": (
        "이 허용기준으로 다시 측정하고, 요청이 있으면 피시험기기를 끄십시오."
    ),
    "It was seen {} dB higher than the final.": "최종 측정값보다 {} dB 높은 값이 관측되었습니다.",
    "Declare eut.cycle, and repeat.": "eut.cycle을 지정하고 다시 측정하십시오.",
    "Only one isolated spike is over the limit, and it was not watched for a second.": (
        "단발성 스파이크 하나만 허용기준을 넘었으며, 재발 여부를 관찰하지 않았습니다."
    ),
    "It was read once, and a level this near the limit must be watched.": (
        "한 번만 측정했습니다. 허용기준에 이만큼 가까운 레벨은 일정 시간 관찰해야 합니다."
    ),
    "It lay under an ambient, and was never maximised.": (
        "주변 잡음에 가려져 최댓값을 찾지 않았습니다."
    ),
    "It was far under the limit of its run, and so was not searched closely.": (
        "측정 당시의 허용기준보다 훨씬 낮아 정밀하게 탐색하지 않았습니다."
    ),
    "It was maximised by its peak, and its {} may be higher at another position.": (
        "첨두값으로 최대 위치를 찾았으므로 {}은 다른 위치에서 더 높을 수 있습니다."
    ),
    "Its {} was at least {} dB higher during the search.": (
        "탐색 중에는 {}이 {} dB 이상 더 높았습니다."
    ),
    "It was read beside an ambient, in a way that proves no lower limit than its run's.": (
        "주변 잡음 옆에서 측정한 값으로, 측정 당시보다 낮은 허용기준의 만족은 입증하지 못합니다."
    ),
    "Measure again, with this limit.": "이 허용기준으로 다시 측정하십시오.",
    "The loop picks it up both upright and flat. Tilted between the two, it may read {} dB "
    "higher.": (
        "루프 안테나의 두 편파 모두에서 수신됩니다. 그 사이로 기울이면 {} dB 더 높을 수 있습니다."
    ),
    "Tilt the loop by hand for the highest reading, or lower the emission.": (
        "루프 안테나를 직접 기울여 최댓값을 찾거나 방출을 낮추십시오."
    ),
    "The limit is an ERP, and the ground's reflection changes the field that it gives.": (
        "허용기준이 유효 방사 전력(ERP)인데, 접지면 반사로 그에 해당하는 전기장 세기가 달라집니다."
    ),
    'Measure the power with method = "substitution".': (
        'method = "substitution"으로 전력을 측정하십시오.'
    ),
    "within {}, broadband peaks near or over the limit could hide a line. {}": (
        "{} 범위에서 허용기준에 가깝거나 넘는 광대역 첨두값이 협대역 신호를 가릴 수 있습니다. {}"
    ),
    "within {}, broadband peaks near or over the limit could hide an intermittent line. {}": (
        "{} 범위에서 허용기준에 가깝거나 넘는 광대역 첨두값이 간헐적인 협대역 신호를 가릴 수 "
        "있습니다. {}"
    ),
    "The receiver has no average detector to seek one.": (
        "수신기에 이를 찾을 평균값 검파기가 없습니다."
    ),
    "An average scan that would find it takes {} h.": (
        "이를 찾는 평균값 스캔에는 {}시간이 걸립니다."
    ),
    "Use a receiver with a time-domain scan, or measure that range in narrower plans.": (
        "시간 영역 스캔이 되는 수신기를 사용하거나 해당 범위를 더 좁은 시험 계획으로 나누어 "
        "측정하십시오."
    ),
    # KS X 3141
    "{} A silent EUT proves nothing.": (
        "{} 동작하지 않는 피시험기기로는 적합성을 입증할 수 없습니다."
    ),
    "Check that the EUT keeps running, and the cables and the preamplifier; then repeat.": (
        "피시험기기가 계속 동작하는지와 케이블, 전치 증폭기를 확인한 뒤 다시 측정하십시오."
    ),
    "The band at {} goes on in standby, so it is not the modem's signal.": (
        "{}의 광대역 신호는 대기 상태에서도 계속되므로 모뎀의 신호가 아닙니다."
    ),
    "The operator said that the modem is not transmitting.": (
        "모뎀이 송신하지 않는다고 시험자가 답했습니다."
    ),
    "The modem's signal was not seen, and nobody confirmed that it transmits.": (
        "모뎀의 신호가 관측되지 않았고 송신 여부를 확인한 사람도 없습니다."
    ),
    "A neighbour may be nearer to class A.": "인접한 방출이 A급 허용기준에 더 가까울 수 있습니다.",
    "{} is for the {} port, not the {} port.": "{} 기준은 {}용이며 {}용이 아닙니다.",
    "Choose a limit set for the {} port.": "{}용 허용기준을 선택하십시오.",
    "At the loop, noise of {} hides the limit.": "루프 안테나에서 {}의 잡음이 허용기준을 가립니다.",
    "At the loop: {}": "루프 안테나: {}",
    "The run left it to the mains network.": "측정 당시 전원 회로망으로 판정한 범위입니다.",
    "It binds only outdoor equipment, and the plan declares the EUT for indoor use.": (
        "옥외 기기에만 적용되며, 시험 계획에는 피시험기기가 옥내용으로 되어 있습니다."
    ),
    "It binds only outdoor equipment within 1 km of a coast station, and the plan does not "
    "set near_coast_station.": (
        "해안국에서 1 km 이내의 옥외 기기에만 적용되며, 시험 계획에 near_coast_station이 설정되어 "
        "있지 않습니다."
    ),
    "It is over the limit of a band that binds outdoor equipment only.": (
        "옥외 기기에만 적용되는 대역의 허용기준을 넘습니다."
    ),
    "Say where the EUT is used: set outdoor = true or false for the prohibited bands.": (
        "피시험기기의 사용 장소에 따라 운용 금지 대역 시험에 outdoor = true 또는 false를 "
        "설정하십시오."
    ),
    # In situ
    "Its strongest direction was not sought between the plan's bearings.": (
        "시험 계획의 방위 사이에서 최대 방사 방향을 찾지 않았습니다."
    ),
    "Measure again with this limit in the plan, and with seek_directions = true.": (
        "이 허용기준과 seek_directions = true로 다시 측정하십시오."
    ),
    "{} is strongest at {}°. The walk saw it near or over the limit, but it has no final "
    "reading.": (
        "{}의 최대 방사 방향은 {}°입니다. 둘레 탐색에서 허용기준에 가깝거나 넘었으나 최종 "
        "측정값이 없습니다."
    ),
    "Add a point on that bearing, or raise max_directions, and measure again.": (
        "해당 방위에 측정 지점을 추가하거나 max_directions를 늘리고 다시 측정하십시오."
    ),
    "Near {}°, it may be {} dB higher.": "{}° 부근에서는 {} dB 더 높을 수 있습니다.",
    "The work that was kept before the interruption is of other points.": (
        "중단 전에 저장된 내용은 다른 측정 지점의 것입니다."
    ),
    "Start the run again.": "시험을 처음부터 다시 하십시오.",
    "Add points at other bearings.": "다른 방위에 측정 지점을 추가하십시오.",
    "Give three bearings that are each 30° or more, but under 180°, apart.": (
        "서로 30° 이상 180° 미만 떨어진 세 방위를 지정하십시오."
    ),
    "Between the loop's turns, it may be {} dB higher.": (
        "루프 안테나의 회전 각도 사이에서는 {} dB 더 높을 수 있습니다."
    ),
    'Measure with loop = "three-axes".': 'loop = "three-axes"로 측정하십시오.',
    "No line fits its readings, and one at another distance points over the limit.": (
        "측정값에 맞는 회귀선이 없고, 다른 거리의 측정값 하나가 허용기준 초과를 시사합니다."
    ),
    "Measure at {} m, or at more distances.": "{} m에서 측정하거나 측정 거리의 수를 늘리십시오.",
    "Measure nearer to {} m.": "{} m에 더 가까운 거리에서 측정하십시오.",
    "It falls by {} dB a decade, as only towards a null, which will end.": (
        "거리 10배당 {} dB 감소합니다. 이는 널 부근에서만 나타나며 계속되지 않습니다."
    ),
    "An ambient may have flattened its line, by {} dB.": (
        "주변 잡음 때문에 회귀선이 {} dB만큼 완만해졌을 수 있습니다."
    ),
    "The receiver or its preamplifier was overloaded on the walk around the EUT.": (
        "피시험기기 둘레 탐색 중 수신기 또는 전치 증폭기에 과부하가 걸렸습니다."
    ),
    "The walk around the EUT sought the strongest directions for a higher limit only.": (
        "피시험기기 둘레 탐색은 더 높은 허용기준에 대해서만 최대 방사 방향을 찾았습니다."
    ),
    # Substitution
    "The antenna was not shown to be in the far field.": (
        "안테나가 원거리장에 있음이 확인되지 않았습니다."
    ),
    "Measure farther away, or give transition_distances.": (
        "더 먼 거리에서 측정하거나 transition_distances를 지정하십시오."
    ),
    "The EUT stays on, and is not 20 dB lower anywhere within two bandwidths.": (
        "피시험기기가 켜져 있고, 대역폭의 두 배 이내에 방출이 20 dB 낮아지는 주파수가 없습니다."
    ),
    "Have the EUT switched off, or measure its field strength instead.": (
        "피시험기기를 끄거나 대신 전기장 세기를 측정하십시오."
    ),
    "The EUT stayed on, and nothing shows that this is its emission and no ambient.": (
        "피시험기기가 계속 켜져 있어 주변 잡음이 아닌 피시험기기의 방출이라는 근거가 없습니다."
    ),
    "Give transition_distances, to see whether it falls with the distance from the EUT.": (
        "transition_distances를 지정하여 피시험기기에서 멀어질수록 낮아지는지 확인하십시오."
    ),
    "Another way around the EUT loses {} dB more, and may hide a lobe.": (
        "피시험기기 둘레의 다른 방향은 손실이 {} dB 더 커서 로브를 가릴 수 있습니다."
    ),
    "Measure where the view of the EUT is as clear from every side.": (
        "모든 방향에서 피시험기기가 똑같이 트여 보이는 곳에서 측정하십시오."
    ),
    "Steps of {}° around an EUT of this size can miss a lobe, and with it an emission that is "
    "over the limit.": (
        "이 크기의 피시험기기를 {}° 간격으로 돌면 로브를 놓쳐 허용기준을 넘는 방출을 찾지 못할 수 "
        "있습니다."
    ),
    "Widen window_db, and repeat.": "window_db를 넓히고 다시 측정하십시오.",
    "Substitution raises a level by up to {} dB, so an emission that was too weak to be "
    "measured could be over the limit.": (
        "치환하면 레벨이 최대 {} dB 높아지므로, 약해서 측정하지 않은 방출이 허용기준을 넘을 수 "
        "있습니다."
    ),
    "Widen window_db, or measure the field strength instead.": (
        "window_db를 넓히거나 대신 전기장 세기를 측정하십시오."
    ),
    "The site did not pass its check at {}.": "{}에서 시험장 확인 결과가 부적합입니다.",
    "Move away from whatever reflects, or narrow the plan's start and stop.": (
        "반사체에서 떨어진 곳으로 옮기거나 시험 계획의 start와 stop 범위를 좁히십시오."
    ),
}
