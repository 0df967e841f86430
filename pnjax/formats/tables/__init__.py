"""From text, a workbook, JSON or a MAT file to tables of cells, whatever those mean."""
