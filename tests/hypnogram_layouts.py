"""One made-up scoring in every layout that is read. The recording starts at 23:58:00."""

from itertools import groupby

from edf_files import CONCEPTS, NAMES, PROFUSION, nsrr_xml, profusion_xml

STAGES = [0] * 3 + [1] * 2 + [2] * 9 + [3] * 35 + [2] * 2 + [4] * 4 + [0, 1, 2, 2, 0]
CLOCK_S = 86_280
WONAMBI = ["Wake", "NREM1", "NREM2", "NREM3", "REM"]
REMLOGIC = ["SLEEP-S0", "SLEEP-S1", "SLEEP-S2", "SLEEP-S4", "SLEEP-REM"]
LETTERS = ["W", "N1", "N2", "N3", "R"]


def clock(seconds, mark=":", start_s=CLOCK_S):
    at = (start_s + seconds) % 86_400
    return mark.join(f"{part:02d}" for part in (at // 3600, at // 60 % 60, at % 60))


def epochs(line, head=""):
    return head + "".join(f"{line(30 * at, stage)}\n" for at, stage in enumerate(STAGES))


def runs(line, head=""):
    onset = 0
    for stage, run in groupby(STAGES):
        end = onset + 30 * len(list(run))
        head += f"{line(onset, end, stage)}\n"
        onset = end
    return head


def wonambi_rater(name, shift=0):
    body = epochs(
        lambda t, s: (
            f"<epoch><epoch_start>{t}</epoch_start><epoch_end>{t + 30}</epoch_end>"
            f"<stage>{WONAMBI[(s + shift) % 5]}</stage><quality>Good</quality></epoch>"
        )
    )
    return f'<rater name="{name}"><stages>{body}</stages></rater>'


LAYOUTS = {
    "names.txt": epochs(lambda t, s: NAMES[s]),
    "luna.eannot": epochs(lambda t, s: ["wake", "NREM1", "NREM2", "NREM4", "R"][s]),
    "compumedics.txt": epochs(lambda t, s: "W124R"[s]),
    "sentences.txt": epochs(lambda t, s: f"Sleep stage {'W124R'[s]}"),
    "legend.txt": epochs(lambda t, s: s, "# 0 = wake, 1 = N1, 2 = N2, 3 = N3, 4 = REM\n"),
    "yasa.csv": epochs(lambda t, s: f"{t // 30},{LETTERS[s]},0.85", "Epoch,Stage,Confidence\n"),
    "pandas.csv": epochs(lambda t, s: f"{t // 30},{NAMES[s]}", ",Stage\n"),
    "numbered.csv": epochs(lambda t, s: f"{t // 30 + 1},{NAMES[s]}"),
    "elan.hyp": epochs(
        lambda t, s: "\n".join([str(PROFUSION[s])] * 3),
        "time_base 10.000000\nsampling_period 0.01\nepoch_nb 7\nepoch_list\n",
    ),
    "visbrain.txt": runs(
        lambda a, b, s: f"{['Wake', *NAMES[1:]][s]}\t{b}",
        "*Duration_sec\t1800\n*Datafile\tnight.edf\nStage\tDuration\n",
    ),
    "visbrain-bare.csv": runs(lambda a, b, s: f"{NAMES[s]},{b}.0"),
    "lengths.csv": runs(lambda a, b, s: f"{NAMES[s]},{b - a}", "stage,duration\n"),
    "six.annot": runs(
        lambda a, b, s: f"{LETTERS[s]}\t.\t.\t{a}\t{b}\t.",
        "# arousal | scored by eye\nclass\tinstance\tchannel\tstart\tstop\tmeta\n"
        "arousal\t.\tC3\t100.5\t107\t.\n",
    ),
    "four.annot": runs(lambda a, b, s: f"{LETTERS[s]}\t.\t{clock(a, '.')}\t+{b - a}"),
    "clock.annot": runs(lambda a, b, s: f"{LETTERS[s]}\t{clock(a)}\t{clock(b)}"),
    "until.annot": epochs(lambda t, s: f"{LETTERS[s]}\t0+{clock(t, start_s=0)}\t..."),
    "epochs.annot": runs(lambda a, b, s: f"{LETTERS[s]}\te:{a // 30 + 1}\te:{b // 30}"),
    "wonambi.csv": epochs(
        lambda t, s: f"{clock(t)},{t},{t + 30},{WONAMBI[s]}",
        "Wonambi v7.11\nclock start time,start,end,stage\n",
    ),
    "wonambi.xml": f"<annotations><dataset/>{wonambi_rater('A')}</annotations>",
    "remlogic.txt": epochs(
        lambda t, s: f"{clock(t)}\t{REMLOGIC[s]}\t30",
        "RemLogic Event Export\nPatient:\tMüller\nRecording Date:\t01/01/2000\n\nEvents Included:\n"
        + "\n".join(REMLOGIC)
        + "\n\nTime [hh:mm:ss]\tEvent\tDuration[s]\n",
    ),
    "bids_events.tsv": epochs(
        lambda t, s: f"{t}\t30\t{NAMES[s]}\tW", "onset\tduration\tstage_hum\tstage_ai\n"
    ),
    "hmc.txt": epochs(
        lambda t, s: f"01.01.01, {clock(t, '.')}, {t}, 30, Sleep stage {LETTERS[s]}, ",
        "Date, Time, Recording onset, Duration, Annotation, Linked channel\n"
        "01.01.01, 23.58.33, 33.4, 0, Lights off, EEG F4-A1\n",
    ),
    "mne.txt": runs(
        lambda a, b, s: f"{a}.0,{b - a}.0,{NAMES[s]}",
        "# MNE-Annotations\n# onset, duration, description\n",
    ),
    "table.csv": runs(lambda a, b, s: f"{a},{b - a},{NAMES[s]}", "onset,duration,stage\n"),
    "bare.txt": runs(lambda a, b, s: f"{a} {b} Sleep stage {'W123R'[s]}"),
    "changes.csv": runs(lambda a, b, s: f"{a / 60},{NAMES[s]}", "Onset (min),Sleep stage\n"),
    "elapsed.csv": epochs(lambda t, s: f"{clock(t, start_s=0)},{NAMES[s]}", "Time,Stage\n"),
    "german.csv": runs(
        lambda a, b, s: f"{a},0;{b - a},0;{NAMES[s].lower()}",
        "Schlaflabor Köln, Nacht 1\n\nStart;Dauer;Stadium\n",
    ),
    "profusion.xml": profusion_xml([PROFUSION[s] for s in STAGES]),
    "nsrr.xml": nsrr_xml([CONCEPTS[s] for s in STAGES]),
}
