LOCUS       AAA00001                  12 aa            linear   PRI 01-JAN-2020
DEFINITION  A made-up protein, whose letters could all be bases.
VERSION     AAA00001.1
ORIGIN
        1 gattacagat ta
//
LOCUS       AAA00002                  11 aa            linear   ROD 01-JAN-2020
ORIGIN
        1 gatacagatc a
//
