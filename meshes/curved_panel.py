"""Write curved_panel.inp: a whole CalculiX or Abaqus deck, in millimetres and newtons.

An aluminium panel of radius 250 and length 540 spans 96.5°. Its edges are held in x and y, and
it is shortened by 0.1 along z. The deck prints the force that this takes.
"""

from pathlib import Path

import sfem

ANALYSIS = """*MATERIAL, NAME=ALUMINIUM
*ELASTIC
70000., 0.3
*SHELL SECTION, ELSET=EALL, MATERIAL=ALUMINIUM
2.
*BOUNDARY
boundary, 1, 2
bottom, 3, 3
*STEP
*STATIC
*BOUNDARY
top, 3, 3, -0.1
*NODE PRINT, NSET=top, TOTALS=ONLY
RF
*END STEP
"""

path = Path(__file__).with_suffix(".inp")
sfem.write_mesh(path, sfem.Mesh.cylinder(250, 540, cells=(24, 24), angle=1.6848))
path.write_text(path.read_text() + ANALYSIS)
