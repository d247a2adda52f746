"""Small PSS/E files, in each version of the format."""

DYR = """1 'GENROU' 1  8 0.03 0.4 0.05
   6.5 0 1.8 1.7 0.3 0.55 0.25 0.2 0 0 / a synthetic unit
1 'SEXS' '1 ' 0.1, 10, 100, 0.1, 0, 5 /
2 'GENCLS' A 3 0 /
2 'GENCLS' B 3 0 /
"""


def raw(version):
    """A synthetic case on 200 MVA, with one of each kind of record."""
    old, new, newest = version <= 30, version >= 34, version >= 35
    ratings, node = "120,150,0" + ",0" * 9 * new, "0," * newest
    no_shunt = "0,0," * old
    status = {29: "1.05,0.95,0,''", 30: "1.05,0.95,0,100,''", 31: "1.05,0.95,0,100,''"}.get(
        version, f"0,1,1.05,0.95,0,{node}100,''"
    )
    name, on = "'name'," * (version >= 36), "1," * newest
    switched_shunts = [f"4,{on}1,{status},5,{name}{on}2,5,{on}1,-4"]
    sections = {
        "settings": ["GENERAL, THRSHZ=0.0001"] if new else None,
        "buses": [
            f"1,'ONE / A',20,3,{no_shunt}1,1,1,1.02,0",
            f"2,'TWO',230,2,{no_shunt}1",
            f"3 'THREE' 230 1 {'1 15 ' * old}2",
            f"4,'FOUR',115,,{no_shunt}2",
            "9,'OFF',230,4",
        ],
        "loads": ["3,'1',1,2,1,60,20", "3,'2',0,2,1,500,0", "4,'1',1,2,1,10,2,5,1,5,-1"],
        "fixed shunts": None if old else ["3,'1',1,1,15"],
        "voltage droops": [] if version >= 36 else None,
        "generators": [
            f"1,'1',50,0,60,-40,1.02,0,{node}120,0.002,0.25,0,0,1,1,100,100,0",
            f"2,'a',30,0,30,-30,1.01,0,{node}50,0,0.3,0,0,1,1,100,40,0",
            f"2,'B',30,0,30,-30,1.01,0,{node}50,0,0.3,0,0,1,0,100,40,0",
        ],
        "rating sets": [] if version >= 36 else None,
        "branches": [
            f"2,-3,'1',0.02,0.2,0.01,{'name,' * new}{ratings},0,0,0,0,1",
            f"3,9,'1',0,0.1,0,{'name,' * new}{ratings}",
        ],
        "switches": [] if new else None,
        "transformers": [
            *("1,2,0,'1',2,2,1,0,0,2,'T',1", "0,0.1,100", f"21,0,0,{ratings},1,2,{node}22,18", "230,0"),
            *("2,3,4,'1',1,1,1,0,0,2,'T3',1", "0,0.2,100,0,0.3,100,0,0.4,100", *[f"1,0,0,{ratings}"] * 3),
        ],
        **{f"section {number}": switched_shunts * (old and number == 3) for number in range(10 + old)},
        "switched shunts": None if old else switched_shunts,
    }
    records = (record for name, own in sections.items() if own is not None for record in (*own, f"0 / {name}"))
    head = "0 200 / PSS/E-29.0" if version == 29 else f"0, 200, {version}, 0, 1, 50 / made up"
    return "\n".join([*["@!IC,SBASE"] * new, head, "title", "", *records, *["Q"] * (not old)])
