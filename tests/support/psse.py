"""Small PSS/E files, in each version of the format."""

DYR = """1 'GENROU' 1  8 0.03 0.4 0.05
   6.5 0 1.8 1.7 0.3 0.55 0.25 0.2 0 0 / a synthetic unit
1 'SEXS' '1 ' 0.1, 10, 100, 0.1, 0, 5 /
2 'GENCLS' A 3 0 /
2 'GENCLS' B 3 0 /
"""


def _ratings(version):
    """A branch has three ratings, or twelve from version 34 on."""
    return "120,150,0" if version <= 33 else "120,150,0" + ",0" * 9


def _node(version):
    """From version 35 on, a node follows each regulated bus."""
    return "0," if version >= 35 else ""


def _buses(version):
    """Up to version 30, the record of a bus holds its fixed shunt."""
    no_shunt = "0,0," if version <= 30 else ""
    shunt = "1 15 " if version <= 30 else ""
    return [
        f"1,'ONE / A',20,3,{no_shunt}1,1,1,1.02,0",
        f"2,'TWO',230,2,{no_shunt}1",
        f"3 'THREE' 230 1 {shunt}2",
        f"4,'FOUR',115,,{no_shunt}2",
        "9,'OFF',230,4",
    ]


def _generators(version):
    """The last is out of service."""
    node = _node(version)
    return [
        f"1,'1',50,0,60,-40,1.02,0,{node}120,0.002,0.25,0,0,1,1,100,100,0",
        f"2,'a',30,0,30,-30,1.01,0,{node}50,0,0.3,0,0,1,1,100,40,0",
        f"2,'B',30,0,30,-30,1.01,0,{node}50,0,0.3,0,0,1,0,100,40,0",
    ]


def _branches(version):
    """The second ends at an isolated bus."""
    name = "name," if version >= 34 else ""
    ratings = _ratings(version)
    return [f"2,-3,'1',0.02,0.2,0.01,{name}{ratings},0,0,0,0,1", f"3,9,'1',0,0.1,0,{name}{ratings}"]


def _transformers(version):
    ratings = _ratings(version)
    two_windings = [
        "1,2,0,'1',2,2,1,0,0,2,'T',1",
        "0,0.1,100",
        f"21,0,0,{ratings},1,2,{_node(version)}22,18",
        "230,0",
    ]
    winding = f"1,0,0,{ratings}"
    three_windings = ["2,3,4,'1',1,1,1,0,0,2,'T3',1", "0,0.2,100,0,0.3,100,0,0.4,100", winding, winding, winding]
    return two_windings + three_windings


def _switched_shunt(version):
    """It is at 5 Mvar, with two steps of 5 Mvar and one of -4."""
    if version == 29:
        return "4,1,1.05,0.95,0,'',5,2,5,1,-4"
    if version <= 31:
        return "4,1,1.05,0.95,0,100,'',5,2,5,1,-4"
    if version <= 34:
        return "4,1,0,1,1.05,0.95,0,100,'',5,2,5,1,-4"
    name = "'name'," if version >= 36 else ""
    return f"4,1,1,0,1,1.05,0.95,0,0,100,'',5,{name}1,2,5,1,1,-4"


def _sections(version):
    """Return the lines of each section that the version has, in the file's order."""
    sections = {}
    if version >= 34:
        sections["settings"] = ["GENERAL, THRSHZ=0.0001"]
    sections["buses"] = _buses(version)
    sections["loads"] = ["3,'1',1,2,1,60,20", "3,'2',0,2,1,500,0", "4,'1',1,2,1,10,2,5,1,5,-1"]
    if version >= 31:
        sections["fixed shunts"] = ["3,'1',1,1,15"]
    if version >= 36:
        sections["voltage droops"] = []
    sections["generators"] = _generators(version)
    if version >= 36:
        sections["rating sets"] = []
    sections["branches"] = _branches(version)
    if version >= 34:
        sections["switches"] = []
    sections["transformers"] = _transformers(version)

    # Ten empty sections follow. The switched shunts come after them or, up to version 30, after the third.
    if version <= 30:
        sections |= {f"section {number}": [] for number in range(11)}
        sections["section 3"] = [_switched_shunt(version)]
    else:
        sections |= {f"section {number}": [] for number in range(10)}
        sections["switched shunts"] = [_switched_shunt(version)]
    return sections


def raw(version):
    """Return the text of a synthetic case on 200 MVA, which is the same network in every version."""
    lines = ["@!IC,SBASE"] if version >= 34 else []
    header = "0 200 / PSS/E-29.0" if version == 29 else f"0, 200, {version}, 0, 1, 50 / made up"
    lines += [header, "title", ""]
    for name, records in _sections(version).items():
        lines += [*records, f"0 / {name}"]
    if version >= 31:
        lines.append("Q")
    return "\n".join(lines)
